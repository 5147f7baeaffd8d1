import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { readTable } from '../../../libs/readers/reader.ts';
import { fromCell, toCell, toCsv } from '../../../libs/readers/spreadsheet.ts';
import { UnreadableFile } from '../../../libs/readers/unreadable.ts';

fc.configureGlobal({ seed: 7, numRuns: 500 });

const types = new Map([['name', { kind: 'name' }]]);
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 });
const awkward = textOf(...'ab1 ,;|\t"\'=+-@é€田😀\ufffd');
const risky = fc.oneof(
  textOf(...'a1 ,;\t\r\n"\'=+-@＝'),
  fc
    .tuple(textOf("'"), fc.constantFrom('1.2E+10', '+1E+5', 'NULL', '#N/A', '7.0', '="7"'))
    .map((parts) => parts.join('')),
);

/** The first chunk stays long enough for a signature, as it is in any real file. */
function inChunks(bytes, size) {
  const chunks = [bytes.subarray(0, 16)];
  for (let at = 16; at < bytes.length; at += size) chunks.push(bytes.subarray(at, at + size));
  return chunks;
}

const saving = fc.record({
  encoding: fc.constantFrom('utf-8', 'utf-16le', 'utf-16be'),
  addBOM: fc.boolean(),
  lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
  chunkBytes: fc.integer({ min: 1, max: 40 }),
});
const save = (text, { encoding, addBOM, lineEnd, chunkBytes }) =>
  inChunks(iconv.encode(text.replaceAll('\n', lineEnd), encoding, { addBOM }), chunkBytes);

test('CSV in any dialect gives back its cells, each row with the line it starts on', () => {
  const row = fc.record({ note: fc.array(awkward, { minLength: 1, maxLength: 3 }), blanksAbove: fc.nat(2) });
  fc.assert(
    fc.property(fc.array(row), fc.constantFrom(...',;\t|'), saving, (rows, delimiter, how) => {
      let text = `name${delimiter}note\n`;
      const expected = rows.map(({ note, blanksAbove }, index) => {
        text += '\n'.repeat(blanksAbove);
        const [line, cell] = [text.split('\n').length, note.join('\n')];
        text += stringify([[`n${index}`, cell]], { delimiter, quoted_match: /^\s|\s$/ });
        return { line, keys: { name: `n${index}` }, data: cell === '' ? {} : { note: cell } };
      });
      const table = readTable(save(text, how), types);
      expect([...table.rows()]).toEqual(expected);
      expect(table.rowCount).toBe(rows.length);
    }),
  );
});

test('JSON Lines gives back its data', () => {
  fc.assert(
    fc.property(
      fc.array(fc.dictionary(awkward, fc.jsonValue({ maxDepth: 3 })), { minLength: 1 }),
      saving,
      (all, how) => {
        const text = all.map((data) => JSON.stringify({ keys: { name: 'n' }, data })).join('\n');
        const rows = [...readTable(save(text, how), types).rows()];
        expect(JSON.stringify(rows.map(({ line, data }) => [line, data]))).toBe(
          JSON.stringify(all.map((data, index) => [index + 1, data])),
        );
      },
    ),
    { numRuns: 200 },
  );
});

test('any bytes are either refused at once with a cause, or read to the end', () => {
  const start = fc.constantFrom('', 'name\n', 'id,name,note\n', '{"name":"a"}\n', '\xff\xfe');
  const rest = fc.oneof(
    fc.uint8Array(),
    fc.string({ unit: fc.constantFrom(...'a,;"\r\n{}:\0é'), maxLength: 60 }),
  );
  fc.assert(
    fc.property(start, rest, (first, second) => {
      let table;
      try {
        table = readTable([Buffer.concat([Buffer.from(first, 'latin1'), Buffer.from(second)])], types);
      } catch (error) {
        expect(error).toBeInstanceOf(UnreadableFile);
        return;
      }
      const lines = [...table.rows()].map(({ line }) => line);
      expect(lines).toHaveLength(table.rowCount);
      expect(lines).toEqual([...new Set(lines)].sort((a, b) => a - b));
    }),
    { numRuns: 2000 },
  );
});

test('no written cell can run as a formula, even where semicolons or tabs cut the line', () => {
  fc.assert(
    fc.property(fc.tuple(risky, risky), (cells) => {
      const [written] = parse(toCsv([cells]));
      expect(written.map(fromCell)).toEqual(cells);
      for (const cell of written) {
        expect(cell).not.toMatch(/^[\t\r]/);
        for (const piece of cell.split(/[;\t\r\n]/)) expect(piece).not.toMatch(/^\s*[=+\-@＝]/);
      }
    }),
    { numRuns: 2000 },
  );
});

test('an id and a key that were written are read back as they were', () => {
  const value = risky.map((text) => text.replaceAll('\r', '').trim()).filter(Boolean);
  fc.assert(
    fc.property(value, value, (id, name) => {
      const file = Buffer.from(
        toCsv([
          ['id', 'name'],
          [id, name],
        ]),
      );
      expect([...readTable([file], types).rows()]).toEqual([{ line: 2, id, keys: { name }, data: {} }]);
    }),
    { numRuns: 2000 },
  );
});

test.each([
  ['+442079460001', "'+442079460001"],
  ["O'Neil", "O'Neil"],
  ["'t Hart", "'t Hart"],
  ['mary-jane@example.com', 'mary-jane@example.com'],
])('%s is written as %s', (text, cell) => {
  expect(toCell(text)).toBe(cell);
});
