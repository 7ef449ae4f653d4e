// Preact with htm's templates. They make DOM nodes and never markup, so a name from a run can only ever be text.

import htm from "./vendor/htm.js";
import { h } from "./vendor/preact.js";

export { Component, createRef, render } from "./vendor/preact.js";
export const html = htm.bind(h);

/** Makes an SVG element a button for mouse, touch and keyboard. `act` gets the point at which it was pressed. */
export function pressable(label, act, inTabOrder = true) {
  const press = ({ currentTarget, clientX, clientY, detail }) => {
    const box = currentTarget.getBoundingClientRect();
    act(detail ? { x: clientX, y: clientY } : { x: box.x + box.width / 2, y: box.y + box.height / 2 });
  };
  const onKeyDown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    press(event);
  };
  return { role: "button", "aria-label": label, tabindex: inTabOrder ? 0 : -1, onClick: press, onKeyDown };
}
