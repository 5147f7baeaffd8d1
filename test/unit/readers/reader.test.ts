import iconv from 'iconv-lite';
import { keyTypes } from '../../../libs/config/key-type.ts';
import { readTable } from '../../../libs/readers/reader.ts';
import { MAX_ROW_BYTES } from '../../../libs/readers/row.ts';

const types = keyTypes.parse({
  email: { kind: 'email' },
  username: { kind: 'username' },
  phone: { kind: 'phone' },
  name: { kind: 'name' },
  person: { kind: 'composite', parts: { name: 'name', born: 'exact' } },
});
const open = (file, options?) => readTable([Buffer.from(file)], types, options);
const read = (file, options?) => [...open(file, options).rows()];
const contents = (file, options?) => read(file, options).map(({ line, ...row }) => row);
const outcomes = (file, options?) => read(file, options).map((row) => [row.line, row.code ?? 'ok']);

const CLEAN = 'id,email,name,city\n1,zoe@example.com,Zoë O’Neil,Köln\n2,bo@example.com,,Paris\n';
const ACCOUNTS = [
  { id: '1', keys: { email: 'zoe@example.com', name: 'Zoë O’Neil' }, data: { city: 'Köln' } },
  { id: '2', keys: { email: 'bo@example.com' }, data: { city: 'Paris' } },
];

describe('a file as people save it', () => {
  test.each([
    ['clean', CLEAN],
    ['with a byte-order mark', `\ufeff${CLEAN}`],
    ['in UTF-16', iconv.encode(CLEAN, 'utf-16le', { addBOM: true })],
    ['in big-endian UTF-16 with no mark', iconv.encode(CLEAN, 'utf-16be')],
    ['in UTF-32', iconv.encode(CLEAN, 'utf-32le', { addBOM: true })],
    ['in Windows-1252', iconv.encode(CLEAN, 'windows-1252')],
    ['with semicolons', CLEAN.replaceAll(',', ';')],
    ['with tabs', CLEAN.replaceAll(',', '\t')],
    ['with pipes and spaces', CLEAN.replaceAll(',', ' | ')],
    ['with a sep= line', `sep=~\r\n${CLEAN.replaceAll(',', '~')}`],
    ['with old Mac line ends', CLEAN.replaceAll('\n', '\r')],
    ['with no last line end', CLEAN.trim()],
    ['with blank rows', CLEAN.replaceAll('\n', '\n \n,,,\n')],
    ['with a delimiter after each line', CLEAN.replaceAll('\n', ',\n')],
    ['with a delimiter after each row but the header', CLEAN.replace(/(Köln|Paris)/g, '$1,')],
    ['with a title', `"Customers" export, spring,,\n\n${CLEAN}`],
    ['with a title that names a key type', `Email\n${CLEAN}`],
    ['with details above it that name a key type', `Name,Spring export\nRows,2\n${CLEAN}`],
    ['with other spellings in the header', CLEAN.replace('id,email,name', ' ID ,E-Mail,"NAME"')],
  ])('gives the same accounts %s', (_, file) => {
    expect(contents(file)).toEqual(ACCOUNTS);
  });

  test('may be a single column under a title', () => {
    expect(read('Newsletter\nE-mail\na@example.com\n')).toEqual([
      { line: 3, keys: { email: 'a@example.com' }, data: {} },
    ]);
  });

  test('keeps a quote inside a cell that is not quoted', () => {
    expect(read('email,size\na@example.com,5" disk\n')[0].data).toEqual({ size: '5" disk' });
  });

  test('says what it assumed', () => {
    expect(open(iconv.encode(`Customers\n${CLEAN}`, 'windows-1252')).notices).toEqual([
      expect.stringContaining('Windows-1252, so line 3 has "Zoë"'),
      expect.stringContaining('line 2. Skipped the text above it, from "Customers"'),
      expect.stringContaining('not as keys: "city"'),
    ]);
  });

  test('follows --encoding and --delimiter', () => {
    const file = iconv.encode('name:city\nИван:Тверь\n', 'windows-1251');
    expect(contents(file, { encoding: 'windows-1251', delimiter: ':' })).toEqual([
      { keys: { name: 'Иван' }, data: { city: 'Тверь' } },
    ]);
  });
});

describe('a file that cannot be trusted', () => {
  const latin1 = (text) => Buffer.from(text, 'latin1');

  test.each([
    ['nothing', ' \n', /empty/],
    ['a workbook', 'PK\x03\x04\x14\0', /\.xlsx/],
    ['a JSON document that is cut short', '{"users":[\n{"email":"a"},\n{"ema', /^Line 3: .*cut short/],
    ['a JSON document that is broken', '[\n{"email":"a"}\n{"email":"b"}]', /^Line 3: The JSON is not valid/],
    ['a JSON document with two lists', '{"a":[{}],"b":{"c":[{}]}}', /"a", "b.c". Name one with --records/],
    ['no header', 'a@example.com\nb@example.com\n', /^Line 1: No column .*--map/],
    ['a row that looks like a header', 'login,contact\nbo,post\nzoe,email\nal,post\n', /^Line 1: No column/],
    ['a column twice', 'email,E-Mail\na,b\n', /^Line 1: .*columns 1 \("email"\) and 2 \("E-Mail"\)/],
    ['a data column twice', 'email,note,note\na,b,c\n', /^Line 1: The header repeats/],
    ['a second table', 'email,name\na,b\nname,email\nc,d\n', /^Line 3: The header is repeated/],
    ['half a composite key', 'person.name\nZoe\n', /^Line 1: No column has person\.born/],
    ['two likely delimiters', 'email,x;name\na,b;c\n', /^Line 1: .*--delimiter/],
    ['a quote that never closes', 'email,note\na,b\nc,"d\ne,f\n', /^Line 3: A quote opens/],
    ['a quote that a later cell seems to close', 'email,note\na,"b\nc,d\ne,"f"\n', /^Line 2: A quote opens/],
    [
      'two encodings',
      Buffer.concat([Buffer.from('name\nZoë\n'), latin1('René\n')]),
      /^Line 3: "Ren\ufffd" is not valid UTF-8/,
    ],
    ['Cyrillic in a code page', iconv.encode('name\nBo\nИван\n', 'windows-1251'), /^Line 3: .*--encoding/],
    ['Polish in a code page', iconv.encode('name\nMałgorzata\n', 'windows-1250'), /^Line 2: .*"Ma³gorzata"/],
    ['Mac Roman', iconv.encode('name\nMüller\n', 'macroman'), /^Line 2: .*--encoding/],
    [
      'UTF-16 that is cut short',
      iconv.encode('\ufeffname\nZoe', 'utf-16le').subarray(0, -1),
      /^Line 2: .*UTF-16LE/,
    ],
  ])('is refused before any row is handed out: %s', (_, file, message) => {
    expect(() => open(file)).toThrow(message);
  });

  test.each([
    [{ encoding: 'klingon' }, /"klingon" is no encoding/],
    [{ delimiter: ';;' }, /--delimiter must be one character/],
    [{ map: ['city=town'] }, /with one of: username, email, /],
    [{ map: ['Login=username'] }, /"Login", which the header lacks/],
    [{ map: ['city.mayor=username'] }, /"city.mayor", which no line has/],
    [{ drop: ['pasword'] }, /--drop names the column "pasword"/],
    [{ from: 'okta' }, /must be one of: auth0, /],
  ])('is refused with the option %j', (options, message) => {
    expect(() => open(CLEAN, options)).toThrow(message);
  });

  test('is judged by its last byte as much as by its first', () => {
    const ascii = Array(50).fill(Buffer.from('Bo\n'.repeat(1000)));
    const file = (first) => [Buffer.from(`name\n${first}\n`), ...ascii, latin1('René')];
    expect([...readTable(file('Zoe'), types).rows()].at(-1).keys).toEqual({ name: 'René' });
    expect(() => readTable(file('Zoë'), types)).toThrow(/^Line 50003: /);
  });
});

describe('a bad CSV row', () => {
  test.each([
    ['a,b', 'malformed', /3 columns and this row has 2/],
    ['a,Smith, John,', 'malformed', /3 columns and this row has 4/],
    ['a,"b"c,d', 'malformed', /closing quote/],
    ['ID,Phone,note', 'repeated_header', /repeated/],
    ['1,1.2E+10,c', 'damaged', /scientific notation/],
    ['1,"4,42079E+11",c', 'damaged', /scientific notation/],
    ['1,#N/A,c', 'damaged', /spreadsheet error/],
    ...['NULL', 'null', 'None', 'NaN', '\\N'].map((word) => [`1,${word},c`, 'damaged', `--null '${word}'`]),
    ['12.0,b,c', 'damaged', /decimal/],
    ['a,b,c\0', 'invalid', /NUL/],
  ])('%j is rejected alone', (row, code, message) => {
    const file = `id,phone,note\nx,y,z\n${row}\nx,y,z\n`;
    expect(outcomes(file)).toEqual([
      [2, 'ok'],
      [3, code],
      [4, 'ok'],
    ]);
    expect(read(file)[1].message).toMatch(message);
  });

  test('is found where two stray quotes have joined rows', () => {
    expect(read('id,email,note\n1,a,"big\n2,b,c\n3,d,27"\n')).toEqual([
      { line: 2, code: 'malformed', message: expect.stringContaining('Lines 2 to 4') },
    ]);
  });
});

describe('a row over 1 MiB', () => {
  const megabytes = (count, text) => Array(count * 16).fill(Buffer.alloc(64 * 1024, text));

  test.each([
    ['CSV', 'email,note\na,', 'x', '\nb,c\n', [2, 3]],
    ['quoted CSV', 'email,note\na,"', `${'x'.repeat(1023)}\n`, '"\nb,c\n', [2, 3 + 3 * 1024]],
    ['JSON Lines', '{"note":"', 'x', '"}\n{"email":"b"}\n', [1, 2]],
  ])('of %s stops no other row', (_, before, filler, after, [first, second]) => {
    const file = [Buffer.from(before), ...megabytes(3, filler), Buffer.from(after)];
    expect([...readTable(file, types).rows()]).toMatchObject([
      { line: first, code: 'too_long' },
      { line: second, keys: { email: 'b' } },
    ]);
  });

  test('is measured in bytes, to the byte', () => {
    const row = `a,${'é'.repeat(MAX_ROW_BYTES / 2 - 1)}`;
    expect(outcomes(`email,note\n${row}\n${row}x\n`)).toEqual([
      [2, 'ok'],
      [3, 'too_long'],
    ]);
  });
});

describe('columns', () => {
  test('are mapped by --map, which outranks their names', () => {
    const map = ['Login=id', 'login=username', 'Name=data'];
    expect(contents('id,Login,Name\n7,zoe,Zoe\n', { map })).toEqual([
      { id: 'zoe', keys: { username: 'zoe' }, data: { id: '7', Name: 'Zoe' } },
    ]);
  });

  test('make a composite key of its parts', () => {
    expect(read('Person Name,Birthday\nZoe,1990\n', { map: ['Birthday=person.born'] })[0].keys).toEqual({
      person: { name: 'Zoe', born: '1990' },
    });
  });

  test.each(['{"n":12345678901234567891}', '{"a":1,"a":2}', '{"cut":'])('reject %s as data', (json) => {
    expect(outcomes(`email,data\na,"${json.replaceAll('"', '""')}"\n`)).toEqual([[2, 'malformed']]);
  });

  test('with no name, or the name __proto__, are kept as data', () => {
    expect(JSON.stringify(read(',email,__proto__\n0,a,b\n')[0].data)).toBe(
      '{"column 1":"0","__proto__":"b"}',
    );
  });
});

describe('JSON Lines', () => {
  test('may be flat', () => {
    expect(read('\n{"ID":7,"E-Mail":"a","phone":null,"person":{"name":"Z","born":1990},"tags":[1]}')).toEqual(
      [{ line: 2, id: '7', keys: { email: 'a', person: { name: 'Z', born: '1990' } }, data: { tags: [1] } }],
    );
  });

  test('may be accounts as the API shows them, whose keys are made anew from their values', () => {
    const refs = { billing: '42' };
    const createdAt = '2020-01-02T03:04:05.678Z';
    const keys = { email: { value: 'A', normalized: 'other', verified: true }, username: 'b' };
    expect(
      contents(JSON.stringify({ id: '1', scope: null, keys, data: { id: 2 }, refs, version: 3, createdAt })),
    ).toEqual([
      {
        id: '1',
        keys: { email: 'A', username: 'b' },
        verified: { email: ['A'] },
        data: { id: 2 },
        refs,
        createdAt,
      },
    ]);
  });

  test.each([
    ['// a comment', /not valid JSON/],
    ['{"email":"a",', /not valid JSON/],
    ['"a"', /not a JSON object/],
    ['{"email":"a","email":"b"}', /given twice/],
    ['{"email":"a","E-Mail":"b"}', /a second time/],
    ['{"id":12345678901234567891}', /too large/],
    ['{"size":1e999}', /too large/],
    ['{"email":["a"]}', /must be text/],
    ['{"keys":{"mail":"a"}}', /no key type/],
    ['{"keys":{},"createdAt":"yesterday"}', /2024-01-31/],
    ['{"note":"\\ud800"}', /surrogate/],
    [`{"note":${'['.repeat(32)}${']'.repeat(32)}}`, /nested/],
  ])('rejects the line %s alone', (line, message) => {
    expect(read(`${line}\n{"email":"a"}\n`)).toMatchObject([
      { line: 1, message: expect.stringMatching(message) },
      { line: 2, keys: { email: 'a' } },
    ]);
  });

  test('is refused if --map names a field that no line has', () => {
    expect(() => open('{"email":"a"}', { map: ['login=username'] })).toThrow(/"login", which no line has/);
  });
});

test.each([
  ['LDIF', '# people\nversion: 1\n\ndn: uid=zoe,dc=example,dc=org\nmail: zoe@example.org\n'],
  ['XML or HTML', '<?xml version="1.0"?>\n<users><user mail="zoe@example.org"/></users>\n'],
  ['vCard', 'BEGIN:VCARD\nEMAIL:zoe@example.org\nEND:VCARD\n'],
  ['an SQL dump', "-- users\nINSERT INTO users VALUES (1, 'zoe@example.org');\n"],
])('a file that is %s is told so', (format, file) => {
  expect(() => open(file)).toThrow(`This file is ${format}, which Dibs does not read.`);
});
