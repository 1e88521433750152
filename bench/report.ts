// The figures of a run, one column for each relay.

export interface Row {
  section: string;
  name: string;
  unit: string;
  values: Record<string, number>;
}

export interface Fault {
  relay: string;
  what: string;
  count: number;
  /** The first of them. */
  example: string;
}

const HIGHER_IS_BETTER = '/s';
/** Units in which one relay can be so many times as good as another. */
const COMPARABLE = new Set([HIGHER_IS_BETTER, 'ms', 'µs', 'MB', 'KB']);

function formatNumber(value: number): string {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString('en-US', digits);
}

const formatValue = (value: number, unit: string): string =>
  formatNumber(value) + (/^[/%×]/.test(unit) || unit === '' ? unit : ` ${unit}`);

export function percentile(values: number[], percent: number): number {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.max(0, Math.ceil((sorted.length * percent) / 100) - 1)] ?? Number.NaN;
}

export class Report {
  readonly rows: Row[] = [];
  readonly faults: Fault[] = [];
  /** What a reader must know of a figure. */
  readonly notes = new Set<string>();
  /** Answers and deliveries compared with the model, by relay. */
  readonly checked: Record<string, number> = {};
  private readonly relays: string[];
  private readonly references: string[];

  constructor(relays: string[], references: string[]) {
    this.relays = relays;
    this.references = references;
  }

  /** Returns the figure as a line of progress. */
  add(relay: string, section: string, name: string, value: number, unit: string): string {
    const row = this.find(section, name) ?? { section, name, unit, values: {} };
    if (!this.rows.includes(row)) this.rows.push(row);
    row.values[relay] = value;
    return `${relay}: ${section}: ${name} ${formatValue(value, unit)}`;
  }

  find(section: string, name: string): Row | undefined {
    return this.rows.find((row) => row.section === section && row.name === name);
  }

  addFault(relay: string, what: string, example: string): void {
    const known = this.faults.find((fault) => fault.relay === relay && fault.what === what);
    if (known) known.count++;
    else this.faults.push({ relay, what, count: 1, example });
  }

  /** By relay and then by reference: how many times as good the one is as the other. */
  ratiosOf({ unit, values }: Row): Record<string, Record<string, number>> {
    const measured = Object.entries(values).filter(([, value]) => value > 0 && COMPARABLE.has(unit));
    const references = measured.filter(([relay]) => this.references.includes(relay));
    const ratiosTo = (value: number): Record<string, number> =>
      Object.fromEntries(
        references.map(([name, base]) => [name, unit === HIGHER_IS_BETTER ? value / base : base / value]),
      );
    const others = measured.filter(([relay]) => references.length > 0 && !this.references.includes(relay));
    return Object.fromEntries(others.map(([relay, value]) => [relay, ratiosTo(value)]));
  }

  /** Markdown, aligned so that it reads in a terminal too. */
  toString(): string {
    const sections = [...new Set(this.rows.map((row) => row.section))];
    const tables = sections.map((section) => this.tableOf(section));
    const legend =
      this.references.length > 0
        ? [`In brackets: how many times as good as ${this.references.join(', and as ')}.`]
        : [];
    const verdicts = this.relays.map((relay) => {
      const faults = this.faults.filter((fault) => fault.relay === relay);
      const checked = `${relay}: ${formatNumber(this.checked[relay] ?? 0)} answers checked`;
      if (faults.length === 0) return `${checked}, all right.`;
      return [`${checked}. FAULTS:`, ...faults.map((f) => `  ${f.what} (${f.count}): ${f.example}`)].join('\n');
    });
    return [...tables, ...legend, ...this.notes, verdicts.join('\n')].join('\n\n');
  }

  private tableOf(section: string): string {
    const rows = this.rows.filter((row) => row.section === section);
    const relays = this.relays.filter((relay) => rows.some((row) => relay in row.values));
    const cellOf = (row: Row, relay: string): string => {
      const value = row.values[relay];
      const ratios = Object.entries(this.ratiosOf(row)[relay] ?? {}).map(
        ([reference, ratio]) => `${ratio.toFixed(2)}×${this.references.length > 1 ? ` ${reference}` : ''}`,
      );
      return value === undefined
        ? ''
        : formatValue(value, row.unit) + (ratios.length > 0 ? ` (${ratios.join(', ')})` : '');
    };
    const lines = [
      [section, ...relays],
      ...rows.map((row) => [row.name, ...relays.map((relay) => cellOf(row, relay))]),
    ];
    const widths = [section, ...relays].map((_, column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)));
    lines.splice(
      1,
      0,
      widths.map((width) => '-'.repeat(width)),
    );
    return lines
      .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`)
      .join('\n');
  }
}
