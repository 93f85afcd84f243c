const movie = document.getElementById("movie");
if (movie) {
  const frames = [...movie.querySelectorAll("img")];
  const [button, knob, time] = movie.querySelector(".controls").children;
  let timer = null;
  const show = () => {
    frames.forEach((frame, number) => (frame.hidden = number !== knob.valueAsNumber));
    time.value = frames[knob.valueAsNumber].alt;
  };
  const advance = () => {
    knob.value = (knob.valueAsNumber + 1) % frames.length;
    show();
  };
  knob.addEventListener("input", show);
  button.addEventListener("click", () => {
    timer = timer ? clearInterval(timer) : setInterval(advance, Math.max(80, 4000 / Math.max(frames.length, 16)));
    button.textContent = timer ? "Pause" : "Play";
  });
  show();
}
