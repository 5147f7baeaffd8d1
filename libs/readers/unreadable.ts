/** The file as a whole cannot be trusted, so none of it is imported. A fault of one row is a `RejectedRow`. */
export class UnreadableFile extends Error {
  constructor(cause: string, line?: number) {
    super(line === undefined ? cause : `Line ${line}: ${cause}`);
  }
}

/** Enough of a value to recognize it in a message. */
const EXCERPT_CHARACTERS = 60;

/** Text from a file must not break a message's line, or steer a terminal. */
export const printable = (text: string): string =>
  text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

export function excerpt(text: string): string {
  const short = text.length > EXCERPT_CHARACTERS ? `${text.slice(0, EXCERPT_CHARACTERS)}…` : text;
  return printable(JSON.stringify(short));
}
