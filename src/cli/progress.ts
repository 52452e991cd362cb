const BAR_WIDTH = 30;

/** One line on a terminal's stderr, redrawn in place. Anywhere else it prints nothing. */
export class Progress implements Disposable {
  /** @param fraction Absent when the end is not known. */
  show(text: string, fraction?: number): void {
    if (fraction === undefined) {
      this.#draw(text);
      return;
    }
    const done = Math.min(1, fraction);
    this.#draw(
      `[${'#'.repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${Math.floor(done * 100)}% ${text}`,
    );
  }

  [Symbol.dispose](): void {
    this.#draw('');
  }

  #draw(line: string): void {
    const { isTTY, columns } = process.stderr;
    if (isTTY) process.stderr.write(`\r${line.slice(0, (columns || 80) - 1)}\x1b[K`);
  }
}
