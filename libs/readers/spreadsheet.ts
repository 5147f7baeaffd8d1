import { stringify } from 'csv-stringify/sync';
import { excerpt } from './unreadable.ts';

const SCIENTIFIC = /^[+-]?\d(?:[.,]\d+)?E\+\d+$/i;
const ERROR_VALUE = /^#(?:N\/A|REF!|VALUE!|NAME\?|DIV\/0!|NUM!|NULL!|#{3,})$/;
const MISSING = /^(?:NULL|null|None|NaN|\\N)$/;
const WHOLE_FLOAT = /^\d+\.0$/;

/**
 * Where a formula could begin. That is not only a cell's start: a spreadsheet that expects semicolons or
 * tabs cuts the line there, whatever the quotes. Apostrophes are passed over, so that text which has one of
 * its own gets a second, and taking one off always gives the text back.
 */
const CELL_START = String.raw`(?<=^|[;\t\r\n])`;
const FORMULA = String.raw`(?='*[^\S\t\r\n]*[=+\-@＝＋－＠\t\r])`;
const UNGUARDED = new RegExp(CELL_START + FORMULA, 'g');
const GUARD = new RegExp(`${CELL_START}'${FORMULA}`, 'g');

/** Says what a spreadsheet or a database export has done to a cell that identifies something, if anything. */
export function damageTo(cell: string, isId: boolean): string | undefined {
  const cause = causeOfDamage(cell, isId);
  return cause && `${excerpt(cell)} ${cause} If it is meant as it stands, put an apostrophe before it.`;
}

function causeOfDamage(cell: string, isId: boolean): string | undefined {
  if (SCIENTIFIC.test(cell)) {
    return 'is a number that a spreadsheet rounded to scientific notation. Export it again with the column formatted as text.';
  }
  if (ERROR_VALUE.test(cell)) return 'is a spreadsheet error. Mend the cell.';
  if (MISSING.test(cell))
    return `is how some programs write a missing value. To read it so, pass --null '${cell}'.`;
  if (isId && WHOLE_FLOAT.test(cell))
    return 'is a whole number that was saved as a decimal. Remove the ".0".';
  return undefined;
}

const looksDamaged = (text: string) => causeOfDamage(text.replace(/^'+/, ''), true) !== undefined;

/** Guards text with an apostrophe wherever a spreadsheet would run it, or an import would doubt it. */
export function toCell(text: string): string {
  const cell = text.replace(UNGUARDED, "'");
  return cell === text && looksDamaged(text) ? `'${text}` : cell;
}

/** The inverse of `toCell`. It also reads `="007"`, by which other programs keep a cell as text. */
export function fromCell(cell: string): string {
  const text = cell.replace(GUARD, '');
  if (text !== cell) return text;
  if (cell.startsWith("'") && looksDamaged(cell)) return cell.slice(1);
  return /^="([^"]*)"$/.exec(cell)?.[1] ?? cell;
}

/** Lines of CSV in which no cell can run as a formula. */
export function toCsv(rows: (string | number | undefined)[][]): string {
  return stringify(
    rows.map((cells) => cells.map((cell) => toCell(String(cell ?? '')))),
    { quoted_match: /[;\t\r\n]|^\s|\s$/ },
  );
}
