import type { Action, Link } from "./picture";

/** What the reader has picked, and what picking does. */
export interface Controls {
  node: string | undefined;
  service: string | undefined;
  pickNode(id: string): void;
  pickService(name: string): void;
  toggle(link: Link): void;
  act(action: Action): void;
}
