// Shows the `data-tip` of whatever is under the mouse or has the keyboard's focus. Its first line is a heading.

import { Component, html } from "./html.js";

/** A browser's own tooltip comes late, and goes whenever its text changes. This one follows a live value. */
export class Tooltip extends Component {
  componentDidMount() {
    const show = (target, x, y) => {
      const element = target?.closest?.("[data-tip]");
      if (element || this.state.element) this.setState({ element, x, y });
    };
    addEventListener("pointermove", ({ target, clientX, clientY, buttons }) =>
      show(!buttons && target, clientX, clientY),
    );
    addEventListener("focusin", ({ target }) => {
      const { x, y, width, height } = target.getBoundingClientRect();
      show(target.matches(":focus-visible") && target, x + width / 2, y + height / 2);
    });
    for (const type of ["focusout", "click", "wheel", "scroll", "resize"])
      addEventListener(type, () => show(null), true);
  }

  render(_, { element, x, y }) {
    if (!element?.isConnected) return null;
    const [heading, ...lines] = element.dataset.tip.split("\n");
    const style = {
      ...(x < innerWidth / 2 ? { left: `${x + 14}px` } : { right: `${innerWidth - x + 14}px` }),
      ...(y < innerHeight - 120 ? { top: `${y + 14}px` } : { bottom: `${innerHeight - y + 14}px` }),
    };
    return html`<div class="tooltip" role="tooltip" style=${style}>
      <b>${heading}</b>${lines.map((line) => html`<p>${line}</p>`)}
    </div>`;
  }
}
