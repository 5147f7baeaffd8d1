// The client declares its own types, so that it loads nothing of the server. This file compiles only while they agree.
import type { z } from 'zod';
import type { Account, Reservation } from '../../libs/model/account.ts';
import type { FeedEvent } from '../../libs/model/event.ts';
import type { Refusal } from '../../libs/model/outcome.ts';
import type { CheckResult } from '../../libs/registry/dry-run.ts';
import type { ListMatches } from '../../libs/registry/list-matches.ts';
import type { ConflictCode } from '../../workflows/contract.ts';
import type { KeyTypeView } from './about/about.controller.ts';
import type { ChangeBody, CreateBody, RestoreBody } from './accounts/accounts.schemas.ts';
import type { ClosedAccountView } from './accounts/closed-accounts.controller.ts';
import type { ChecksController } from './checks/checks.controller.ts';
import type { DuplicateView } from './duplicates/duplicates.controller.ts';
import type { Caller } from './http/api-keys.ts';
import type { provisionCallSchema, provisionResultSchema } from './http/outgoing.ts';
import type { Page } from './http/page.ts';
import type { KeyView } from './keys/key.view.ts';
import type { LinkView } from './links/links.controller.ts';
import type { ListView } from './lists/lists.controller.ts';
import type { OperationView } from './operations/operation.view.ts';
import type { ProvisionerView } from './provisioners/provisioners.controller.ts';
import type { FindingView, SyncView } from './provisioners/sync.view.ts';
import type { ReservationsController } from './reservations/reservations.controller.ts';
import type { StartBody, verificationSchema } from './verifications/verifications.schemas.ts';
import type { WebhookView } from './webhooks/webhooks.controller.ts';

import type * as Client from '../../libs/client/index.ts';

type Same<A, B> = [A, B] extends [B, A] ? true : false;
/** Optional fields count too. Defaults make a field that a caller may leave out one that the server always has. */
type SameFields<A, B> = Same<Required<A>, Required<B>>;
type Holds<Claim extends true> = Claim;

/** The client retries a 503, and a body that is too large is refused before any business rule. */
type RefusalCode = Exclude<Refusal['reason'], 'service_unavailable'> | 'payload_too_large';

export type Agreement = [
  Holds<SameFields<Client.NewAccount, CreateBody>>,
  Holds<SameFields<Client.AccountChange, ChangeBody>>,
  Holds<SameFields<Client.Restoration, RestoreBody>>,
  Holds<SameFields<Client.KeyExplanation, KeyView>>,
  Holds<SameFields<Client.Check, Parameters<ChecksController['check']>[0]>>,
  Holds<SameFields<Client.NewReservation, Parameters<ReservationsController['createReservation']>[0]>>,
  Holds<SameFields<Client.NewVerification, StartBody>>,
  Holds<SameFields<Client.Verification, z.output<typeof verificationSchema>>>,
  Holds<SameFields<Client.Account, Account>>,
  Holds<SameFields<Client.ClosedAccount, ClosedAccountView>>,
  Holds<SameFields<Client.CheckResult, CheckResult>>,
  Holds<SameFields<Client.Reservation, Reservation>>,
  Holds<SameFields<Client.Operation, OperationView>>,
  Holds<SameFields<Client.Duplicate, DuplicateView>>,
  Holds<SameFields<Omit<Client.DibsEvent, 'data'>, Omit<FeedEvent, 'data'>>>,
  Holds<SameFields<Client.Link, LinkView>>,
  Holds<SameFields<Client.Provisioner, ProvisionerView>>,
  Holds<SameFields<Client.Sync, SyncView>>,
  Holds<SameFields<Client.Finding, FindingView>>,
  Holds<SameFields<Client.Webhook, WebhookView>>,
  Holds<SameFields<Client.Caller, Caller>>,
  Holds<SameFields<Client.KeyType, KeyTypeView>>,
  Holds<SameFields<Client.List, ListView>>,
  Holds<SameFields<Client.ListMatches, ListMatches>>,
  Holds<SameFields<Client.ProvisionCall, z.output<typeof provisionCallSchema>>>,
  Holds<SameFields<Client.ProvisionResult, z.output<typeof provisionResultSchema>>>,
  Holds<SameFields<Client.Page<string>, Page<string>>>,
  Holds<Same<Client.ConflictCode, ConflictCode>>,
  Holds<Same<Client.RefusalCode, RefusalCode>>,
];
