import { signUpId, keep, readMissedRefusal, readProgress, tab } from './sign-ups.ts';
import {
  code,
  confirmation,
  isBusy,
  isSaying,
  password,
  setAlert,
  setStatus,
  show,
  showDone,
  showFailure,
  showRefusal,
} from './steps.ts';
import { say } from './texts.ts';

/** How often to ask whether the sign-up has gone on elsewhere, and how often while it is under way. */
const FOLLOW_MS = 10_000;
const FOLLOW_CLOSELY_MS = 3000;

let followTimer: number | undefined;
let wasUnderWay = false;
let hasHeard = false;

export const isBeingConfirmed = () => wasUnderWay;

function followIn(ms: number) {
  clearTimeout(followTimer);
  followTimer = setTimeout(() => void follow(), ms);
}

/** Shows what has become of the sign-up: another tab or device may have confirmed it, or this tab before a reload. */
export async function follow() {
  const id = signUpId();
  // A tab that was only opened by the link asks once, and then no more until somebody types.
  const isWanted = () => history.state !== null || !hasHeard || wasUnderWay;
  const isFollowed = () => id === signUpId() && isWanted() && !tab().done && !isBusy(confirmation);
  const { status, mailDelayed } = id && isFollowed() && !document.hidden ? await readProgress(id) : {};
  const missed = password && status === 'waiting' && isFollowed() ? await readMissedRefusal() : undefined;
  const isUnderWay = status === 'confirming' || status === 'failing';
  followIn(isUnderWay ? FOLLOW_CLOSELY_MS : FOLLOW_MS);
  if (!status || !isFollowed()) return;

  const isFirstPassword = Boolean(password?.value) || tab().isSecondPassword;
  if (status === 'confirmed') showDone({ keys: tab().keys, isFirstPassword });
  else if (status === 'failing' || status === 'failed') showFailure({ isUndone: status === 'failed' });
  else {
    show(confirmation, code);
    if (status === 'confirming') setStatus(confirmation, say('code.settingUp'));
    else if (mailDelayed) setStatus(confirmation, say('code.mailDelayed'));
    else if (!isSaying(confirmation, 'code.resent')) setStatus(confirmation, '');
    if (status === 'ended') setAlert(confirmation, say('error.ended'));
    if (missed) showRefusal(confirmation, missed);
    // The confirmation's password was refused, and only the tab that sent it may learn why.
    else if (status === 'waiting' && wasUnderWay) setAlert(confirmation, say('code.notFinished'));
    if (status === 'waiting' && tab().unanswered) keep({ unanswered: undefined });
  }
  wasUnderWay = isUnderWay;
  hasHeard = true;
}

export const followSoon = () => followIn(FOLLOW_CLOSELY_MS);

export function startFollowing() {
  wasUnderWay = false;
  hasHeard = false;
  return follow();
}
