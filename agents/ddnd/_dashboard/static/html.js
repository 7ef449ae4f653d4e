// Preact with htm's templates. They make DOM nodes and never markup, so a name from a run can only ever be text.

import htm from "./vendor/htm.js";
import { Component, h } from "./vendor/preact.js";

export { Component, createRef, render } from "./vendor/preact.js";
export const html = htm.bind(h);

/** A component that is drawn again only when a prop changes. Handlers do not count: they must follow from the rest. */
export const memoised = (draw) =>
  class extends Component {
    shouldComponentUpdate(props) {
      const differs = (key) => props[key] !== this.props[key] && typeof props[key] !== "function";
      return Object.keys({ ...this.props, ...props }).some(differs);
    }

    render(props) {
      return draw(props);
    }
  };

/** Gives an element a tooltip, whose lines a screen reader gets as its description. */
export function described(heading, ...lines) {
  const given = lines.filter(Boolean);
  return { "data-tip": [heading, ...given].join("\n"), "aria-description": given.join(". ") };
}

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
