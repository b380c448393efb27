import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect } from 'chai';
import { setAside } from '../../common/destination.js';
import { UserError } from '../../common/errors.js';
import { checkTargets, saveOutputs } from '../../common/save.js';
import { refusal as messageOf, scratchDirectory } from '../firmware/support.js';

const refusal = (work) => messageOf(work, UserError);

describe('saving outputs', () => {
  const { path, write } = scratchDirectory();
  const read = (name) => fs.readFileSync(path(name), 'latin1');
  const folder = () => Object.fromEntries(fs.readdirSync(path()).map((name) => [name, read(name)]));
  const modeOf = (name) => fs.statSync(path(name)).mode & 0o777;
  const isOwn = (start) => start.toString().startsWith('own');
  const output = (name, more = {}) => ({ path: path(name), contents: 'own 2', isOwn, ...more });

  it('replaces its own file and an empty one, and makes missing folders', () => {
    write('a', 'own 1');
    write('b', '');
    expect(saveOutputs([output('a'), output('b'), output('c/d/e')])).to.deep.equal([]);
    expect(['a', 'b', 'c/d/e'].map(read)).to.deep.equal(['own 2', 'own 2', 'own 2']);
    expect(fs.readdirSync(path())).to.have.members(['a', 'b', 'c']);
  });

  it('refuses any other file, and then writes nothing at all', () => {
    write('a', 'own 1');
    write('b', 'notes');
    const outputs = [output('a'), output('new/c'), output('b', { flag: '-o' })];
    const message = `${path('b')}: cannot be written: another kind of file has that name, and is left as it is; choose another output with -o`;
    expect([refusal(() => checkTargets(outputs)), refusal(() => saveOutputs(outputs))]).to.eql([message, message]);
    expect(folder()).to.deep.equal({ a: 'own 1', b: 'notes' });
  });

  it('replaces nothing for an output that knows no file as its own', () => {
    write('a', '');
    expect(refusal(() => saveOutputs([output('a', { isOwn: undefined })]))).to.include('a file has that name');
  });

  it('sets a file aside under a name that nothing has', () => {
    write('a', 'dump');
    write('a.old', 'own notes');
    fs.symlinkSync('nowhere', path('a.old.2'));
    expect(saveOutputs([output('a', { setsAside: true })])).to.deep.equal([
      `${path('a')}: the file that had this name is kept as ${path('a.old.3')}`,
    ]);
    expect(['a', 'a.old', 'a.old.3'].map(read)).to.deep.equal(['own 2', 'own notes', 'dump']);
    expect(fs.readlinkSync(path('a.old.2'))).to.equal('nowhere');
  });

  it('lets a recording take the place of the one before the last, and of nothing else', () => {
    write('a.old', 'notes');
    for (const text of ['own 1', 'own 2']) expect(setAside(write('a', text), isOwn)).to.equal(path('a.old.2'));
    expect(folder()).to.deep.equal({ 'a.old': 'notes', 'a.old.2': 'own 2' });
  });

  it('keeps permissions, a write-protected file, and the other names of a file', () => {
    fs.chmodSync(write('private', 'own 1'), 0o600);
    fs.chmodSync(write('protected', 'own 1'), 0o440);
    fs.linkSync(path('private'), path('snapshot'));
    saveOutputs([output('private'), output('protected')]);
    expect(['private', 'protected', 'protected.old'].map(modeOf)).to.deep.equal([0o600, 0o640, 0o440]);
    expect(['private', 'snapshot', 'protected.old'].map(read)).to.deep.equal(['own 2', 'own 1', 'own 1']);
  });

  it('writes through links as the kernel reads them, even to what is not there yet', () => {
    fs.mkdirSync(path('deep/er'), { recursive: true });
    fs.symlinkSync('deep/er', path('short'));
    fs.symlinkSync('short/../out/real', path('link'));
    for (const contents of ['own 1', 'own 2']) saveOutputs([output('link', { contents })]);
    expect([read('deep/out/real'), fs.lstatSync(path('link')).isSymbolicLink()]).to.deep.equal(['own 2', true]);
    fs.symlinkSync('ring', path('ring'));
    expect(refusal(() => saveOutputs([output('ring')]))).to.include('too many symbolic links');
  });

  it('refuses an input, and two outputs in one place, under any name', () => {
    fs.linkSync(write('input', 'own 1'), path('hard'));
    fs.symlinkSync('.', path('here'));
    expect(refusal(() => saveOutputs([output('hard')], [path('gone'), path('input')]))).to.include('the input');
    expect(refusal(() => saveOutputs([output('a'), output('here/a')]))).to.include('goes there too');
  });

  it('refuses a folder, and a name under a file', () => {
    write('file', 'notes');
    for (const name of [path(), `${path('new')}/`]) {
      expect(refusal(() => saveOutputs([{ path: name, contents: '' }]))).to.include('it is a folder');
    }
    expect(refusal(() => saveOutputs([output('file/a')]))).to.include('not a directory');
  });

  it('writes into a device, a pipe or an open descriptor, and leaves each in its place', function () {
    if (process.platform !== 'linux') this.skip();
    execFileSync('mkfifo', [path('pipe')]);
    const reader = fs.openSync(path('pipe'), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    const log = fs.openSync(write('log', 'first '), 'a');
    const names = ['/dev/null', '/dev/null', path('pipe'), `/dev/fd/${log}`];
    saveOutputs(names.map((name) => ({ path: name, contents: 'then' })));
    expect([fs.readFileSync(reader, 'latin1'), read('log')]).to.deep.equal(['then', 'first then']);
    for (const descriptor of [reader, log]) fs.closeSync(descriptor);
  });

  it('replaces no file when a disk is full', function () {
    if (process.platform !== 'linux') this.skip();
    write('a', 'own 1');
    expect(refusal(() => saveOutputs([output('a'), { path: '/dev/full', contents: 'x' }]))).to.include('no space left');
    expect(folder()).to.deep.equal({ a: 'own 1' });
  });
});
