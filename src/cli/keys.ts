import type { Command } from 'commander';
import { define as defineRotateEncryption } from './keys-encryption.ts';

export function define(command: Command): void {
  defineRotateEncryption(command.command('rotate-encryption'));
}
