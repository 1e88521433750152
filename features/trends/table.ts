// Lays out columns of text within a terminal's width.
import { clip, widthOf } from './text.ts';

export interface TableColumn {
  title: string;
  cells: (string | number)[];
}

/** A column's title, and the width to which it may shrink. At 0 it is left out. `atOnce` allows no width between. */
export type Saving = readonly [title: string, width: number, manner?: 'atOnce'];

const GAP = '  ';

/** Makes the `savings` in turn until the table fits, and cuts off what is too wide even then. */
export function layOut(columns: TableColumn[], savings: readonly Saving[], maxWidth: number): string[] {
  const sized = columns.map(({ title, cells }) => {
    const texts = [title, ...cells.map(String)];
    const isNumeric = cells.some((cell) => typeof cell === 'number');
    const width = Math.max(...texts.map(widthOf));
    return { title, texts, isNumeric, width, wanted: width };
  });
  const shown = (): typeof sized => sized.filter(({ width }) => width > 0);
  const excess = (): number => shown().reduce((sum, { width }) => sum + width + GAP.length, -GAP.length) - maxWidth;
  for (const [title, least, manner] of savings) {
    const column = sized.find((each) => each.title === title);
    if (!column || excess() <= 0 || column.width <= least) continue;
    if (least === 0 || manner === 'atOnce') column.wanted = least;
    column.width = Math.min(column.wanted, Math.max(least, column.width - excess()));
  }
  // A saving may have freed more than was needed.
  for (const column of shown()) column.width = Math.min(column.wanted, column.width + Math.max(0, -excess()));
  for (const column of shown().reverse()) column.width = Math.max(0, column.width - Math.max(0, excess()));

  return Array.from(sized[0]?.texts ?? [], (_, row) => {
    const cells = shown().map(({ texts, isNumeric, width }) => {
      const whole = texts[row] ?? '';
      const text = widthOf(whole) > width ? clip(whole, width) : whole;
      const padding = ' '.repeat(width - widthOf(text));
      return isNumeric ? padding + text : text + padding;
    });
    return cells.join(GAP).trimEnd();
  });
}

/** Breaks a sentence between its words. */
export function wrap(sentence: string, maxWidth: number): string {
  const lines: string[] = [];
  for (const word of sentence.split(' ')) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && widthOf(longer) <= maxWidth) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines.join('\n');
}
