#!/usr/bin/env node
/** The `m8hub` command. */
import { loadProgram, runProgram } from './program.js';
import { watchStandardOutput } from './standard-output.js';

const words = process.argv.slice(2);
const program = await loadProgram(words[0]);
watchStandardOutput();
await runProgram(program, words);
