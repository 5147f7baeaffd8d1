// What `npm start` runs with: the default key types, and the page at /sign-up. See docs/sign-up.md.
export default {
  signUp: { keys: ['email', 'username'], from: 'Dibs <hello@example.com>' },
};
