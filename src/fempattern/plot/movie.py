"""A run's frames as a movie, on one colour scale throughout."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from fempattern.plot.frame import FramePicture
from fempattern.results.stored import StoredRun

MOST_FRAMES = 120
_WIDTH = 1000
"""In pixels, at most."""


def spread(count: int, most: int) -> list[int]:
    """At most so many numbers below the count, evenly spaced, with the last among them."""
    return sorted({*range(0, count, -(-(count - 1) // (most - 1)) or 1), count - 1})


class Movie:
    def __init__(self, stored: StoredRun, names: Sequence[str], title: str) -> None:
        numbers = spread(len(stored.times), MOST_FRAMES)
        self.times = [stored.times[number] for number in numbers]
        extremes = np.array([[(f[name].min(), f[name].max()) for name in names] for f in map(stored.frame, numbers)])
        self.ranges = dict(
            zip(names, zip(extremes[..., 0].min(axis=0), extremes[..., 1].max(axis=0), strict=True), strict=True)
        )
        figure = FramePicture(stored.landscape, stored.frame(), names, title, self.ranges, detail=450)
        figure.set_dpi(min(100, _WIDTH / figure.get_figwidth()))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        figure.set_layout_engine("none")
        # The colour bars are in every frame, so one palette serves them all.
        palette = _picture(canvas).quantize(256, Image.Quantize.MAXCOVERAGE)
        colours = np.reshape(palette.getpalette() or [], (-1, 3))
        palette.putpalette(np.where((colours > 245).all(axis=1, keepdims=True), 255, colours).ravel().tolist())
        self._images = []
        for number in numbers:
            figure.turn_to(stored.frame(number))
            canvas.draw()
            self._images.append(_picture(canvas).quantize(palette=palette, dither=Image.Dither.NONE))
        self._rate = int(np.clip(len(numbers) / 6, 4, 12))

    def stills(self) -> list[bytes]:
        """As PNG."""
        return [_encoded(image, "png") for image in self._images]

    def gif(self) -> bytes:
        return _encoded(
            self._images[0],
            "gif",
            save_all=True,
            append_images=self._images[1:],
            duration=1000 / self._rate,
            loop=0,
            optimize=False,
        )

    def mp4(self) -> bytes | None:
        """If FFmpeg is installed, with an encoder for it."""
        if not (ffmpeg := shutil.which("ffmpeg")):
            return None
        with tempfile.TemporaryDirectory() as folder:
            source = ["-f", "image2pipe", "-framerate", str(self._rate), "-i", "-"]
            playable = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p", "-crf", "18"]
            done = subprocess.run(
                [ffmpeg, *source, *playable, "movie.mp4"],
                input=b"".join(self.stills()),
                capture_output=True,
                cwd=folder,
            )
            return None if done.returncode else Path(folder, "movie.mp4").read_bytes()


def _picture(canvas: FigureCanvasAgg) -> Image.Image:
    return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])


def _encoded(image: Image.Image, kind: str, **options: object) -> bytes:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()
