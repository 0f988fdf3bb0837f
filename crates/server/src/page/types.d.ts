// The parts of proto/forepace/v1 that the page reads, in protobuf's JSON mapping.

export interface Band {
  seconds: number;
  lower: number;
  median: number;
  upper: number;
}

export interface Eta {
  threshold: number;
  median_seconds?: number;
  lower_seconds?: number;
  upper_seconds?: number;
}

export interface Forecast {
  pool_id: string;
  identity_id: string;
  scope_id: string;
  as_of_ts: string;
  tte?: { p50_seconds?: number; p90_seconds?: number };
  risk?: { probability_exhaustion_before_reset: number };
  burn_rate?: { mean: number };
  state: string;
  quality: string;
  confidence: string;
  projection?: { mean: number; lower: number; upper: number; fan: Band[] };
  etas: Eta[];
  share: number;
}

export interface Pool {
  id: string;
  limit?: number;
  remaining?: number;
  reset_at?: string;
  kind: string;
  window?: string;
  unit: string;
  leased: number;
  waiters: number;
  forecast?: Forecast;
  calibration?: { scored: number; covered: number };
  observed_at?: string;
  notice: string;
  slices?: { own: number; peers: number; conflict: string };
  curve: { time: string; used: number }[];
  backlog?: { calls: number; clears_at: string };
  history: Hour[];
}

export interface Hour {
  start: string;
  peak: number;
  resets: number;
  refusals: number;
  waits: number;
}

export interface Budget {
  name: string;
  limit: number;
  unit: string;
  is_money: boolean;
  holders: Holder[];
}

export interface Holder {
  name: string;
  remaining: number;
  reset_at?: string;
  spent: number;
  reserved: number;
  overshoot: number;
  forecast?: Forecast;
  forecast_text: string;
}

/** The calls that a pause or a resume is about. */
export interface Calls {
  target?: string;
  identity?: string;
  scope?: string;
}

export interface Pause extends Calls {
  operator: string;
  reason: string;
  until?: string;
}

export interface Trouble {
  provider_id: string;
  out_of_money: boolean;
  degraded: boolean;
  failed_polls: number;
  poll_error: string;
}

export interface Waiter {
  identity: string;
  urgency: string;
  since: string;
  waits_for: string;
  expected_at?: string;
  connected: boolean;
  silent: boolean;
}

export interface Queue {
  waiters: Waiter[];
  total: number;
  may_intervene: boolean;
}

export interface Fleet {
  members: number;
  connected: boolean;
  notice: string;
}

export interface SpendRow {
  name: string;
  amount: number;
}

export interface Spend {
  currency: string;
  total: number;
  identities: SpendRow[];
  scopes: SpendRow[];
  models: SpendRow[];
  estimated: number;
  unpriced_calls: number;
}

export interface PoolList {
  pools: Pool[];
  fleet?: Fleet;
  budgets: Budget[];
  spend?: Spend;
  pauses: Pause[];
  troubles: Trouble[];
  now: string;
  sequence: string;
}

export interface Usage {
  pool_id: string;
  name: string;
  amount: number;
}

export interface Intent {
  identity: string;
  urgency: string;
  costs: { pool_id: string }[];
  verdict?: string;
  reason: string;
  rule: string;
}

export interface LogEvent {
  sequence: string;
  time: string;
  intent_decided?: Intent;
  intent_queued?: Intent;
}

/** An identity or a scope within one pool. */
export interface Spender {
  name: string;
  share: number;
  amount?: number;
}

/** A pool with all that its card shows. */
export interface Detail {
  pool: Pool;
  identities: Spender[];
  scopes: Spender[];
}

export type Level = "red" | "yellow" | "green" | "idle";
