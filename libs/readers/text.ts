/** The text of a file in pieces, every line end made `\n`, from the start each time it is iterated. */
export type Text = Iterable<string>;

/** Each line with its end, or as much of it as one piece has. */
export function* linesIn(text: Text): Generator<string> {
  for (const piece of text) yield* piece.match(/[^\n]*\n|[^\n]+/g) ?? [];
}

/** Ends the last line, so that it needs no case of its own. If it was ended already, this adds a blank one. */
export function* endingInNewline(text: Text): Generator<string> {
  yield* text;
  yield '\n';
}
