/** For i and j, the length of the longest subsequence that `a` from i and `b` from j have in common. */
function commonLengths(a: string[], b: string[]) {
  const width = b.length + 1;
  const table = new Uint16Array((a.length + 1) * width);
  const at = (i: number, j: number) => table[i * width + j] ?? 0;
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      table[i * width + j] = a[i] === b[j] ? at(i + 1, j + 1) + 1 : Math.max(at(i + 1, j), at(i, j + 1));
    }
  }
  return at;
}

const characters = (text: string) => Array.from(new Intl.Segmenter().segment(text), ({ segment }) => segment);

/** The code points tell a Cyrillic а from a Latin a, and show what has no shape. */
function describe(character: string): string {
  if (/^[!-~]$/.test(character)) return character;
  const points = Array.from(character, (one) => one.codePointAt(0)?.toString(16).padStart(4, '0'));
  return `${character} (U+${points.join(' U+').toUpperCase()})`;
}

/** `marked` is the text with the characters marked that `other` lacks, and `differing` describes those. */
export function compare(text: string, other: string) {
  const [a, b] = [characters(text), characters(other)];
  const common = commonLengths(a, b);
  const runs: { shared: boolean; characters: string[] }[] = [];
  let j = 0;
  for (const [i, character] of a.entries()) {
    while (j < b.length && character !== b[j] && common(i, j + 1) > common(i + 1, j)) j++;
    const shared = character === b[j];
    if (shared) j++;
    if (runs.at(-1)?.shared !== shared) runs.push({ shared, characters: [] });
    runs.at(-1)?.characters.push(character);
  }
  const parts = runs.map((run) =>
    run.shared ? run.characters.join('') : <mark>{run.characters.join('')}</mark>,
  );
  return {
    marked: <bdi class="stored">{parts}</bdi>,
    differing: runs.flatMap((run) => (run.shared ? [] : run.characters.map(describe).join(''))),
  };
}
