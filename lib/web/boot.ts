import type { Boot } from '../service/page-data.ts';

export const root = document.getElementById('app') as HTMLElement;
export const boot: Boot = JSON.parse(root.dataset.boot ?? '{}');

/** The page may connect only to where it came from, whatever RELAY_URL says. */
export const socketUrl = `${location.origin.replace(/^http/, 'ws')}${boot.base}`;
export const publicUrl: string = boot.relayUrl ?? socketUrl;
