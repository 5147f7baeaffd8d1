import { Tokenizer, TokenParser, TokenType } from '@streamparser/json';
import { MAX_ROW_BYTES } from './row.ts';
import { linesIn, type Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

/** The text of one record. One that is over the limit has no `content`. */
export interface JsonRecord {
  line: number;
  content: string | undefined;
}

interface Token {
  token: TokenType;
  value: string | number | boolean | null;
  line: number;
  /** The names that lead to the object or list that it is in. An entry of a list adds an empty one. */
  path: string[];
  /** The name of the member whose value it begins. */
  name?: string;
}

/** Keeps a number as it is written, so that a record that would lose digits can be refused. */
class LiteralTokenizer extends Tokenizer {
  protected override parseNumber = (text: string) => text as unknown as number;
}

const opens = ({ token }: Token) => token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET;
const closes = ({ token }: Token) => token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET;

/** Deeper than data may be, inside any wrapping. It bounds the work for each token. */
const MAX_NESTING = 200;

/** Checks the syntax as it goes, and holds nothing. Documents may follow each other, as pages of a listing do. */
function* tokensOf(text: Text): Generator<Token> {
  const tokenizer = new LiteralTokenizer({ separator: '' });
  const syntax = new TokenParser({ paths: [], keepStack: false, separator: '' });
  const tokens: Token[] = [];
  let [line, path, name] = [1, [] as string[], undefined as string | undefined];
  let previous: Token | undefined;

  syntax.onValue = () => undefined;
  tokenizer.onToken = (read) => {
    syntax.write(read);
    const token: Token = { token: read.token, value: read.value, line, path, name };
    name = read.token === TokenType.COLON ? String(previous?.value) : undefined;
    if (opens(token)) path = [...path, token.name ?? ''];
    if (closes(token)) token.path = path = path.slice(0, -1);
    if (path.length > MAX_NESTING) throw new RangeError('Too deep');
    tokens.push((previous = token));
  };

  for (const part of linesIn(text)) {
    let isBroken = false;
    try {
      tokenizer.write(part);
    } catch {
      isBroken = true;
    }
    yield* tokens.splice(0);
    if (isBroken) throw new UnreadableFile('The JSON is not valid here. Mend it, or export it again.', line);
    if (part.endsWith('\n')) line++;
  }
  if (path.length > 0) throw new UnreadableFile('The JSON ends too early. The file is cut short.', line);
}

/** The objects of the list at `records`, or the list's own if that is empty. Without it, each document is a record. */
export function* documentRecords(text: Text, records?: string): Generator<JsonRecord> {
  const isList = (path: string[]) => path.filter(Boolean).join('.') === records;
  /** How deep the entries of the open list are. */
  let depth = records === undefined ? 0 : undefined;
  let [line, content, bytes, isFound] = [0, '', 0, records === undefined];

  for (const token of tokensOf(text)) {
    if (depth === undefined) {
      if (token.token !== TokenType.LEFT_BRACKET || !isList([...token.path, token.name ?? ''])) continue;
      [depth, isFound] = [token.path.length + 1, true];
    } else if (token.path.length < depth) {
      depth = undefined;
    } else if (token.path.length > depth || token.token !== TokenType.COMMA) {
      // Several records on one line get consecutive numbers, so that each has a number of its own.
      if (bytes === 0) line = Math.max(token.line, line + 1);
      const written = token.token === TokenType.STRING ? JSON.stringify(token.value) : String(token.value);
      bytes += Buffer.byteLength(written);
      if (bytes <= MAX_ROW_BYTES) content += written;
      if (token.path.length > depth || opens(token)) continue;
      yield { line, content: bytes > MAX_ROW_BYTES ? undefined : content };
      [content, bytes] = ['', 0];
    }
  }
  if (!isFound)
    throw new UnreadableFile(`--records names ${excerpt(records ?? '')}, where the document has no list.`);
}

interface Outline {
  /** The first document's own members. */
  names: string[];
  /** Where it has lists of objects. */
  lists: string[];
  isSpread: boolean;
  isFollowed: boolean;
  isBroken: boolean;
}

/** Enough to choose from, in a document that has other names in every part. */
const MAX_OUTLINED = 200;

/** Looks through the first document, as far as a list that is named `users`. */
export function outline(text: Text): Outline {
  const found: Outline = { names: [], lists: [], isSpread: false, isFollowed: false, isBroken: false };
  let [first, previous]: (Token | undefined)[] = [];
  try {
    for (const token of tokensOf(text)) {
      if (first && token.path.length === 0 && !closes(token)) return { ...found, isFollowed: true };
      found.isSpread ||= token.line > (first ??= token).line;
      const { path, name } = token;
      if (name !== undefined && path.length === 1 && found.names.length < MAX_OUTLINED)
        found.names.push(name);
      if (previous?.token === TokenType.LEFT_BRACKET && !previous.path.slice(1).includes('')) {
        const list = [...previous.path, previous.name].slice(1).join('.');
        const isEmpty = token.token === TokenType.RIGHT_BRACKET;
        if ((isEmpty || token.token === TokenType.LEFT_BRACE) && /^users$/i.test(list))
          return { ...found, lists: [list] };
        if (token.token === TokenType.LEFT_BRACE && found.lists.length < MAX_OUTLINED) found.lists.push(list);
      }
      previous = token;
    }
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    const isFirstWhole = previous && previous.path.length === 0 && closes(previous);
    return { ...found, ...(isFirstWhole ? { isFollowed: true } : { isBroken: true }) };
  }
  return found;
}
