/** The list of recent requests, the newest first. */
import { fill, find, fromTemplate } from './dom.js';
import type { LoggedRequest } from './state.js';

const MAX_ROWS = 200;

export class RequestList {
  /** The id of the newest request that is shown. */
  lastId = 0;
  private readonly list = find('#requests');
  private readonly filter = find<HTMLInputElement>('#filter');

  constructor() {
    this.filter.oninput = () => this.list.querySelectorAll('li').forEach((row) => this.applyFilter(row));
  }

  add(requests: readonly LoggedRequest[]): void {
    for (const { id, timeMs, port, words, answer = '', failed } of requests) {
      const row = fromTemplate('request');
      fill(row, { time: (timeMs / 1000).toFixed(3), target: port === 0 ? 'hub' : `port ${port}`, words, answer });
      row.classList.toggle('failed', failed);
      row.style.setProperty('--colour', `var(--port${port}, var(--dim))`);
      this.applyFilter(row);
      this.list.prepend(row);
      this.lastId = id;
    }
    while (this.list.childElementCount > MAX_ROWS) this.list.lastElementChild?.remove();
  }

  private applyFilter(row: HTMLElement): void {
    row.hidden = !row.textContent.toLowerCase().includes(this.filter.value.toLowerCase());
  }
}
