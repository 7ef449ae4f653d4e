// A box that measures itself, for drawings that need their size in pixels.

import { Component, createRef, html } from "./html.js";

/** Takes the room that the page gives it, and calls `draw` with that width and height. */
export class SizedBox extends Component {
  element = createRef();
  observer = new ResizeObserver(([{ contentRect }]) =>
    this.setState({ width: Math.floor(contentRect.width), height: Math.floor(contentRect.height) }),
  );

  componentDidMount() {
    this.observer.observe(this.element.current);
  }

  componentWillUnmount() {
    this.observer.disconnect();
  }

  render({ draw }, { width, height }) {
    const content = width > 0 && height > 0 && draw(width, height);
    return html`<div class="sized-box" ref=${this.element}>${content}</div>`;
  }
}
