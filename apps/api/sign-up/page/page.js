import {
  attemptId,
  earlierIds,
  keep,
  readProgress,
  rememberAttempt,
  startOver,
  tab,
  withdrawOwn,
} from './attempts.js';
import { check, note, typeOf, watch } from './fields.js';
import { follow, followSoon, startFollowing } from './follow.js';
import { write } from './requests.js';
import {
  byId,
  code,
  confirmation,
  details,
  email,
  failed,
  inputs,
  isBusy,
  onward,
  password,
  setAlert,
  setBusy,
  setStatus,
  show,
  showCodeStep,
  showDone,
  showFailure,
  showRefusal,
} from './steps.js';
import { say, sayAround } from './texts.js';

/** About the time that a mail takes to arrive. */
const RESEND_PAUSE_MS = 15_000;

const eachKey = (valueOf) => Object.fromEntries(inputs.map((input) => [typeOf(input), valueOf(input)]));
const typed = () => eachKey((input) => input.value);

function hasBlanks(form) {
  const blanks = [...form.querySelectorAll('input')].filter((input) => !input.value.trim());
  if (blanks.length === 0) return false;
  showRefusal(form, { errors: blanks.map(({ name }) => ({ field: name, message: say('page.blank') })) });
  return true;
}

async function whileBusy(form, work) {
  setBusy(form, true);
  return work().finally(() => setBusy(form, false));
}

/** True if a mail is on its way. Anything else has been shown. */
async function askForMail(form, keys) {
  const onWait = () => setStatus(form, say('page.slow'));
  const { status, body } = await whileBusy(form, () =>
    write('sign-ups', { keys, earlier: earlierIds() }, onWait),
  );
  if (status === 201) {
    rememberAttempt(body.id, keys);
    return true;
  }
  const own = body.errors?.find(({ signUp }) => signUp)?.signUp;
  const { status: progress } = own ? await readProgress(own) : {};
  if (['confirmed', 'confirming', 'failing'].includes(progress)) {
    keep({}, `#${own}`);
    await route();
    return false;
  }
  showRefusal(form, body);
  if (body.errors?.some((error) => error.code === 'taken')) setStatus(form, say('details.maybeYours'));
  return false;
}

async function signUp() {
  if (hasBlanks(details)) return;
  if (await askForMail(details, typed())) await route();
  // A refusal brings no suggestions.
  else if (!details.hidden) inputs.filter((input) => 'public' in input.dataset).forEach(check);
}

async function sendAgain() {
  if (byId('resend').ariaDisabled === 'true' || !(await askForMail(confirmation, tab().keys))) return;
  keep({ resentAt: Date.now() });
  setStatus(confirmation, say('code.resent'));
  code.focus();
  countDown();
  followSoon();
}

function countDown() {
  const seconds = Math.ceil(((tab().resentAt ?? 0) + RESEND_PAUSE_MS - Date.now()) / 1000);
  const time = seconds.toLocaleString(document.documentElement.lang, {
    style: 'unit',
    unit: 'second',
    unitDisplay: 'long',
  });
  byId('resend').ariaDisabled = String(seconds > 0);
  byId('pause').replaceChildren(...(seconds > 0 ? sayAround('code.resendIn', time) : []));
  if (seconds > 0) setTimeout(countDown, 1000);
}

async function confirmCode() {
  if (hasBlanks(confirmation)) return;
  const asked = { code: code.value, secrets: password ? { password: password.value } : undefined };
  const onWait = ({ failing }) => {
    if (failing) showFailure({ isUndone: false });
    else setStatus(confirmation, say('code.settingUp'));
  };
  const { status, body } = await whileBusy(confirmation, () =>
    write(`sign-ups/${attemptId()}/confirm`, asked, onWait),
  );
  if (status !== 201) return showUnconfirmed(status, body);
  showDone({
    keys: eachKey((input) => body.keys[typeOf(input)]?.value),
    isFirstPassword: body.secretsUnused,
  });
  // Somebody whose password was not used must read that first.
  if (onward && !body.secretsUnused) location.replace(onward.href);
}

function showUnconfirmed(status, refusal) {
  const { errors = [] } = refusal;
  const isRefused = refusal.code === 'provision_refused';
  if (status === 424 || (isRefused && errors.length === 0)) return showFailure({ isUndone: true });
  if (isRefused && !errors.some(({ field }) => field.startsWith('secrets.'))) {
    // That has ended the attempt, so the person goes back to the field. Their other attempts would hold the name.
    void withdrawOwn();
    startOver({ typed: typed() });
    show(details, email);
    return showRefusal(details, refusal);
  }
  show(confirmation, code);
  showRefusal(confirmation, refusal);
}

/** Withdraws the attempts first, or they would go on holding the name. */
async function startAgain() {
  const refusal = await whileBusy(confirmation, withdrawOwn);
  if (refusal?.status === 409) return follow();
  if (refusal && failed.hidden) return showRefusal(confirmation, { detail: refusal.body.detail });
  showDetails(typed());
}

function showDetails(values = {}) {
  startOver({ typed: values });
  for (const input of inputs) {
    input.value = values[typeOf(input)] ?? '';
    input.dispatchEvent(new Event('input'));
  }
  setAlert(details, '');
  setStatus(details, '');
  show(details, email);
}

async function route() {
  if (tab().done) return showDone(tab().done);
  if (!attemptId()) return show(details, email);
  showCodeStep();
  countDown();
  await startFollowing();
}

function on(form, target, type, action) {
  target?.addEventListener(type, (event) => {
    event.preventDefault();
    if (!isBusy(form)) action();
  });
}

function revealPassword({ target }) {
  const isHidden = password.type === 'password';
  password.type = isHidden ? 'text' : 'password';
  target.textContent = say(isHidden ? 'code.hidePassword' : 'code.showPassword');
}

for (const input of inputs) {
  input.value = tab().typed?.[typeOf(input)] ?? input.value;
  watch(input);
}
details.addEventListener('input', () => keep({ typed: typed() }));
details.addEventListener('submit', () => keep({ typed: typed() }));
confirmation.addEventListener('input', ({ target }) => {
  note(target);
  if (target === code) keep({ code: code.value });
});
on(details, details, 'submit', signUp);
on(confirmation, confirmation, 'submit', confirmCode);
on(confirmation, byId('resend'), 'click', sendAgain);
on(confirmation, byId('again'), 'click', startAgain);
on(confirmation, byId('retry'), 'click', startAgain);
byId('another').addEventListener('click', () => showDetails());
byId('reveal')?.addEventListener('click', revealPassword);
document.addEventListener('visibilitychange', follow);
addEventListener('hashchange', route);
route();
