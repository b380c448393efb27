/** A wire from a part to whoever cares to listen. Listeners run at once, in the order in which they came. */
export class Signal<T = void> {
  private listeners: readonly ((value: T) => void)[] = [];

  /** Returns the way to stop listening. */
  listen(listener: (value: T) => void): () => void {
    this.listeners = [...this.listeners, listener];
    return () => {
      this.listeners = this.listeners.filter((other) => other !== listener);
    };
  }

  /** Whether anyone listens, for a value that is costly to make. */
  get hasListeners(): boolean {
    return this.listeners.length > 0;
  }

  emit(value: T): void {
    for (const listener of this.listeners) listener(value);
  }
}
