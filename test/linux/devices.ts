/** Uses devices through their Linux drivers. A `device` is its name in the guest's sysfs, such as `15-5.2`. */
import { expect } from 'chai';
import type { Job, Shell } from './shell.js';

export const DEVICES = '/sys/bus/usb/devices';
export const ATTACHED = /is attached: USB device (\d+-\d+)/;

/** Starts `m8hub attach --watch`, and gives the hub's name once it is attached. */
export async function watch(guest: Shell, where = '$SERVER'): Promise<{ watcher: Job; hub: string }> {
  const watcher = guest.start(`m8hub attach ${where} --watch`);
  return { watcher, hub: (await watcher.prints(ATTACHED))[1] };
}

/** Waits for the node in /dev that a driver makes. `pattern` finds it under the device's first interface. */
function nodeOf(guest: Shell, device: string, pattern: string) {
  return guest.until(`. ${DEVICES}/${device}:1.0/${pattern}/uevent; ls /dev/$DEVNAME`);
}

export const diskOf = (guest: Shell, device: string) => nodeOf(guest, device, 'host*/target*/*/block/sd*');
export const ttyOf = (guest: Shell, device: string) => nodeOf(guest, device, 'tty/ttyACM*');
export const inputOf = (guest: Shell, device: string) => nodeOf(guest, device, '*/input/input*/event*');

/** Linux gives a device a new address each time that it comes. */
export function addressOf(guest: Shell, device: string) {
  return guest.run(`cat ${DEVICES}/${device}/devnum`);
}

/** Its speed in Mbit/s, and in hexadecimal the device and configuration descriptors that Linux has read. */
export async function appearanceOf(guest: Shell, device: string) {
  const text = await guest.run(`cd ${DEVICES}/${device}; cat speed; od -An -v -tx1 descriptors | tr -d '\\n'`);
  const [megabits, descriptors] = text.split('\n');
  return { megabits, descriptors };
}

export async function untilGone(guest: Shell, device: string) {
  await guest.until(`test ! -e ${DEVICES}/${device}`);
}

/** Reads a gadget's disk whole, past the page cache, and holds that against the file behind it. */
export async function readDisk(guest: Shell, device: string, file: string) {
  await guest.run(`dd if=${await diskOf(guest, device)} bs=64k iflag=direct status=none | cmp - ${file}`);
}

/** Sends random bytes into one terminal and expects them out of another, or out of the same. */
export async function sendSerial(guest: Shell, from: string, to: string, bytes = 4096) {
  await guest.run(`exec 3<>${from}; ${from === to ? 'exec 4<&3' : `exec 4<>${to}`}
    stty raw -echo <&3; stty raw -echo <&4
    sent=$(mktemp); head -c ${bytes} /dev/urandom >$sent
    cat $sent >&3 &
    head -c ${bytes} <&4 | cmp - $sent`);
}

/** For the daemon's loopback device. */
export async function echoSerial(guest: Shell, device: string, bytes?: number) {
  const tty = await ttyOf(guest, device);
  await sendSerial(guest, tty, tty, bytes);
}

/** Types "hub" on the keyboard gadget: usages 0B, 18 and 05 of HID's page 7, which are Linux's keys 35, 22 and 48. */
export async function typeKeys(guest: Shell, device: string) {
  const reader = guest.start(`input-events ${await inputOf(guest, device)}`);
  await reader.prints(/ready/);
  await guest.run(`for key in 0b 00 18 00 05 00; do
    printf "\\0\\0\\x$key\\0\\0\\0\\0\\0" | dd of=/dev/hidg0 bs=8 iflag=fullblock status=none
  done`);
  await reader.prints(/^1 48 0$/m);
  await reader.stop();
  expect(reader.output.match(/(?<=^1 )\d+ [01]$/gm)).to.deep.equal(['35 1', '35 0', '22 1', '22 0', '48 1', '48 0']);
}
