// What `GET /picture` gives and `POST /action` takes. src/picture says what each field means.

export interface Picture {
  version: number;
  name: string;
  is_lab: boolean;
  members: Member[];
  links: Link[];
  services: Listed<Service>;
  incidents: Incident[];
}

export interface Listed<T> {
  items: T[];
  more: number;
}

export interface Member {
  id: string;
  label: string;
  kind: "node" | "off" | "silent" | "host" | "outside";
  status: {
    ready: boolean;
    alarms: number;
    engine: string;
    protections: Listed<Protection>;
    defects: Listed<string>;
  } | null;
}

export interface Protection {
  name: string;
  kind: string;
  state: string;
  is_at_rest: boolean;
  restores_in: number | null;
  facts: [string, string][];
  commands: { verb: string; argument: string | null; is_open: boolean }[];
}

export interface Link {
  ends: [End, End];
  fault: string | null;
  is_assumed: boolean;
}

export interface End {
  member: string;
  port: string | null;
  is_cut: boolean;
  blocked: string | null;
  sent: Rate | null;
}

export interface Service {
  name: string;
  flows: Flow[];
}

export interface Flow {
  from: string;
  rate: Rate | null;
  hops: string[];
  copies: string[][];
  is_lost: boolean;
}

export interface Rate {
  frames: number;
  bits: number;
}

export interface Incident {
  action: string | null;
  seconds_ago: number;
  outage: Outage | null;
  switches: Switch[];
  more: number;
}

export interface Outage {
  gap_ms: number;
  stall_ms: number;
  lost: number;
  flowed_before: boolean;
  flowed_after: boolean;
}

export interface Switch {
  node: string;
  name: string;
  text: string;
  detected: number;
  decided: number;
  flipped: number;
  confirmed: number | null;
}

export type Action =
  | { do: string; a: string; b: string }
  | { do: "fail" | "restore"; node: string }
  | { do: "command"; node: string; name: string; verb: string; argument: string | null };

/** What the reader has picked, and what picking does. */
export interface Controls {
  node: string | undefined;
  service: string | undefined;
  pickNode(id: string): void;
  pickService(name: string): void;
  toggle(link: Link): void;
  act(action: Action): void;
}
