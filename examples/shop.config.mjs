// examples/shop.config.mjs: two functions stand in for your systems.
const users = ({ action }) => console.log(`users: ${action}`);

function billing({ action, account }) {
  console.log(`billing: ${action}`);
  if (action === 'create' && account.keys.email?.normalized.endsWith('@blocked.example'))
    return { refusal: [{ field: 'keys.email', code: 'blocked', message: 'We cannot bill this address.' }] };
}

export default {
  keys: { email: { kind: 'email', likeness: 'strict' }, username: { kind: 'username', likeness: 'strict' } },
  provision: [
    { name: 'users', handle: users },
    { name: 'billing', handle: billing },
  ],
};
