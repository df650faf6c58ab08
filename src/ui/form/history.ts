const MOST_STEPS = 200;

/** The values that a form has had. Changes in a row from one source, such as typing, are one step. */
export class History {
  #steps: unknown[];
  #at = 0;
  #source: object | undefined;

  constructor(value: unknown) {
    this.#steps = [value];
  }

  get value(): unknown {
    return this.#steps[this.#at];
  }

  canMove(by: number): boolean {
    return this.#at + by in this.#steps;
  }

  move(by: number): void {
    this.#at += by;
    this.#source = undefined;
  }

  add(value: unknown, source: object | undefined): void {
    const isSameStep = source !== undefined && source === this.#source;
    this.#steps = [...this.#steps.slice(0, this.#at + (isSameStep ? 0 : 1)), value].slice(-MOST_STEPS);
    this.#at = this.#steps.length - 1;
    this.#source = source;
  }
}
