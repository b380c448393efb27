import { userInfo } from 'node:os';
import { expect } from 'chai';
import sinon from 'sinon';
import { checkSocketPlace, pathsToAsk, pathsToServe, socketAt } from '../../../../daemon/service/control/paths.js';
import { scratch } from '../../../support/scratch.js';

describe('the path of the control socket', () => {
  const file = scratch();
  beforeEach(() => sinon.stub(process, 'getuid').value(undefined));
  afterEach(() => sinon.restore());

  it("is in the user's own folder, with no getuid", () => {
    sinon.stub(process, 'env').value({ TMPDIR: file(), XDG_RUNTIME_DIR: file() });
    expect(pathsToServe(undefined)[0]).to.equal(file('m8hub/control.sock'));
    expect(pathsToAsk()[0]).to.equal(file('m8hub/control.sock'));
  });

  describe('on Windows', () => {
    beforeEach(() => sinon.stub(process, 'platform').value('win32'));

    it("is a pipe with the user's name, and a client looks wherever a daemon may be", () => {
      const first = `\\\\.\\pipe\\m8hub-${userInfo().username}`;
      expect(pathsToServe(undefined).slice(0, 2)).to.eql([first, `${first}-2`]);
      expect(pathsToAsk()).to.eql(pathsToServe(undefined));
    });

    for (const [given, pipe] of [
      ['\\\\.\\pipe\\mine', '\\\\.\\pipe\\mine'],
      ['//./pipe/mine', '\\\\.\\pipe\\mine'],
      ['C:/hub/old/../control', '\\\\.\\pipe\\m8hub-C:-hub-control'],
    ]) {
      it(`is ${pipe} for both daemon and client, given ${given}`, () => {
        expect([...pathsToServe(given), socketAt(given)]).to.eql([pipe, pipe]);
        expect(checkSocketPlace(pipe)).to.equal(false);
      });
    }
  });
});
