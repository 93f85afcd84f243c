# From the top of the checkout:
#   conda env create -f docker/environment.yml
#   conda run -n fempattern pip install --no-deps .
name: fempattern
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.12
  - fenics-dolfinx>=0.9
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - mpich
  - c-compiler
  - pip
  - python-gmsh>=4.12
  - affine>=3
  - cftime>=1.6
  - h5netcdf>=1.3
  - h5py>=3.11
  - jmespath>=1
  - loky>=3.5
  - matplotlib-base>=3.8
  - meshio>=5.3.5
  - numpy>=2.0.1
  - openpyxl>=3.1
  - pillow>=10.2
  - pydantic>=2.7
  - pyogrio>=0.10
  - pyproj>=3.6
  - pyvista>=0.44
  - rasterio>=1.5
  - rich>=13
  - scipy>=1.13
  - setuptools
  - shapely>=2.2
  - sympy>=1.13
  - tomlkit>=0.13
  - typer>=0.16
  - vtk>=9.3
  - xarray>=2024.6
