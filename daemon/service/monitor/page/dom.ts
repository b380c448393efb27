/** The page's DOM helpers. Text is never inserted as HTML, since some of it comes from devices. */

export function find<Kind extends HTMLElement = HTMLElement>(selector: string, within: ParentNode = document): Kind {
  return within.querySelector(selector) as Kind;
}

export function fromTemplate(id: string): HTMLElement {
  return find<HTMLTemplateElement>(`template#${id}`).content.firstElementChild?.cloneNode(true) as HTMLElement;
}

/** Sets the text of elements by their class names. Unchanged text is not touched, which keeps the user's selection. */
export function fill(within: ParentNode, texts: Record<string, string>): void {
  for (const [name, text] of Object.entries(texts)) {
    const element = find(`.${name}`, within);
    if (element.textContent !== text) element.textContent = text;
  }
}

export function percent(share: number): string {
  return `${(100 * share).toFixed(1)} %`;
}
