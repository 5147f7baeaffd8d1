import { toDriverUrl } from '../../libs/store/connection.ts';

test.each([
  'postgres://app:secret@one:5432,two:5432/dibs?target_session_attrs=read-write',
  'postgresql://one.example,two.example',
  'postgres://app@[::1]:1,[::2]:2/dibs',
  'postgres:///dibs?host=one,two',
])('%s is refused for its hosts', (url) => {
  expect(() => toDriverUrl(url)).toThrow(/^DATABASE_URL names several hosts/);
});

test.each(['postgres://app:a,b@one/dibs', 'postgres://app:a,b/c@one/dibs', 'postgres://one/a,b?options=a,b'])(
  'a comma elsewhere in %s names no second host',
  (url) => {
    expect(toDriverUrl(url)).toBe(url);
  },
);
