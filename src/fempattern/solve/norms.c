/* The sums and extremes by which a step is judged, each in one pass. See norms.py. */
#include <math.h>

static inline double larger(double a, double b) { return a > b ? a : b; }

/* For each row: its depth below 0, its size, its least positive value negated, and whether any is not finite. */
void extent(long rows, long n, double (*out)[4], const double *u) {
  for (long k = 0; k < rows; k++, u += n) {
    double depth = 0, size = 0, least = -INFINITY, nothing = 0;
#pragma omp simd reduction(max : depth, size, least) reduction(+ : nothing)
    for (long i = 0; i < n; i++) {
      depth = larger(-u[i], depth);
      size = larger(fabs(u[i]), size);
      least = larger(u[i] > 0 ? -u[i] : -INFINITY, least);
      nothing += 0 * u[i];
    }
    out[k][0] = depth, out[k][1] = size, out[k][2] = least, out[k][3] = nothing != 0;
  }
}

void sums(long rows, long n, double (*out)[2], const double *lasting, const double *new) {
  for (long k = 0; k < rows; k++, lasting += n, new += n) {
    double error = 0, level = 0;
#pragma omp simd reduction(+ : error, level)
    for (long i = 0; i < n; i++) error += lasting[i], level += new[i];
    out[k][0] = error, out[k][1] = level;
  }
}

typedef struct { double unit, floor, mean_error, mean_level; } Scale;

void squares(long rows, long n, const Scale *scales, double (*out)[6], const double *lasting, const double *new,
             const double *error, const double *old) {
  for (long k = 0; k < rows; k++, error += n, lasting += n, old += n, new += n) {
    const Scale s = scales[k];
    double now = 0, later = 0, uneven = 0, amplitude = 0, whole = 0, moved = 0;
#pragma omp simd reduction(+ : now, later, uneven, amplitude, whole, moved)
    for (long i = 0; i < n; i++) {
      const double weight = 1 / (larger(fabs(old[i]), fabs(new[i])) * s.unit + s.floor), e = lasting[i] * s.unit;
      const double a = error[i] * s.unit * weight, b = e * weight, c = (lasting[i] - s.mean_error) * s.unit;
      const double d = (new[i] - s.mean_level) * s.unit, f = (new[i] - old[i]) * s.unit;
      now += a * a, later += b * b, uneven += c * c, amplitude += d * d, whole += e * e, moved += f * f;
    }
    out[k][0] = now, out[k][1] = later, out[k][2] = uneven, out[k][3] = amplitude, out[k][4] = whole, out[k][5] = moved;
  }
}
