/** What a gateway embeds in each web page. */
export interface Boot {
  /** RELAY_URL's path, without a trailing slash. */
  base: string;
  /** RELAY_URL, where it is set. */
  relayUrl?: string;
  name: string;
  description: string;
  contact?: string;
  hasIcon: boolean;
  version: string;
  nips: number[];
  limits: Record<string, number | boolean>;
  browsing: boolean;
  hasAdmins: boolean;
  membersOnly: boolean;
  readsNeedAuth: boolean;
}
