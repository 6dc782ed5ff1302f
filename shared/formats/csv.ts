/** Null is an empty cell. */
export type CsvCell = string | number | boolean | null;

// Spreadsheets run such text as a formula unless an apostrophe leads it. Text that already has apostrophes
// there gets one more, so that taking one off always gives the original.
const FORMULA = /^['\s]*[=+\-@]/;

function formatCell(cell: CsvCell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const text = FORMULA.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]|^\s|\s$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function formatCsv(header: readonly string[], rows: readonly (readonly CsvCell[])[]): string {
  return [header, ...rows].map((row) => `${row.map(formatCell).join(',')}\n`).join('');
}

/** A cell's text without the apostrophe that `formatCsv` puts before a formula. */
export function originalText(cell: string): string {
  return cell.startsWith("'") && FORMULA.test(cell) ? cell.slice(1) : cell;
}
