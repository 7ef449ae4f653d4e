// The inputs of the action card's forms.

import { Component, html } from "../html.js";

/** An input that keeps what the user has typed while the page is redrawn around it. By default it takes a number. */
export class Field extends Component {
  initial = this.props.initial;

  render({ label, unit, initial, ...input }) {
    return html`<label>
      ${unit ? `${label}, ${unit}` : label}
      <input type="number" min="0" step="any" required defaultValue=${this.initial} ...${input} />
    </label>`;
  }
}

/** Makes a form's submit handler. `use` gets a function that finds an input by its name. */
export const submitting = (use) => (event) => {
  event.preventDefault();
  use((name) => event.currentTarget.elements.namedItem(name));
};
