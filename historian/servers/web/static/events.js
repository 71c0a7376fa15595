// Narrows the list of devices on the page Events while the user types.

document.addEventListener("input", ({ target }) => {
  if (!target.matches(".picker [type=search]")) return;
  const words = target.value.toLowerCase().split(/\s+/);
  for (const row of target.closest(".picker").querySelectorAll("label")) {
    const text = row.textContent.toLowerCase();
    row.hidden = !row.control.checked && !words.every((word) => text.includes(word));
  }
});

document.addEventListener("reset", ({ target }) => {
  for (const row of target.querySelectorAll(".picker label")) row.hidden = false;
});
