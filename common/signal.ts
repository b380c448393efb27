/** A typed event. `emit` calls the listeners synchronously, in the order in which they were added. */
export class Signal<T = void> {
  private listeners: readonly ((value: T) => void)[] = [];

  /** Returns a function that removes the listener. */
  listen(listener: (value: T) => void): () => void {
    this.listeners = [...this.listeners, listener];
    return () => {
      this.listeners = this.listeners.filter((other) => other !== listener);
    };
  }

  /** Lets an emitter avoid computing a value that nobody would receive. */
  get hasListeners(): boolean {
    return this.listeners.length > 0;
  }

  emit(value: T): void {
    for (const listener of this.listeners) listener(value);
  }
}
