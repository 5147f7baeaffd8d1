import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** From the top down. A floor imports only from those below it, types included. */
const FLOORS = [
  'apps',
  'workflows',
  'activities',
  'libs/operations',
  'libs/transactions',
  'libs/registry',
  'libs/provisioners',
  'libs/bulk',
  'libs/store',
  'libs/readers',
  'libs/model',
  'libs/mail',
  'libs/temporal',
  'libs/config',
  'libs/keys',
  'libs/telemetry',
  'libs/client',
];

/** What a folder may not import, besides the floors above it. */
const BOUNDARIES = {
  apps: { regex: '/workflows/(?!contract)', message: 'Callers import the contract, never a workflow.' },
  'bench/chaos/checker': {
    regex: '^(?!\\./|node:util$)',
    message: 'The checker is pure, and shares no code with Dibs.',
  },
  infra: { regex: '/(apps|activities|workflows)/', message: 'Infrastructure imports only libs.' },
  'libs/client': { regex: '^\\.\\./|^pg$|^@temporalio', message: 'The client loads no server code.' },
  'libs/keys': { regex: '^\\.\\./|^pg$|^@temporalio|^@nestjs', message: 'Keys are pure.' },
  'libs/model': {
    regex: '^(pg$|@temporalio|@nestjs|node:(?!crypto$|util$))|/(mail|temporal|telemetry)/',
    message: 'The model does no I/O.',
  },
  'libs/operations': { regex: '^(express$|@nestjs)', message: 'A write knows nothing of HTTP.' },
  workflows: {
    regex: '^(?!@temporalio/workflow$|\\./)',
    message: 'Workflows import only @temporalio/workflow, each other, and types.',
    allowTypeImports: true,
  },
};

function floorsAbove(folder) {
  const above = FLOORS.slice(0, Math.max(0, FLOORS.indexOf(folder))).map((floor) => floor.split('/').at(-1));
  // Any floor may import the workflows' contract, which itself imports nothing.
  const regex = `^(\\.\\./)+(libs/)?(${[...above, 'infra'].join('|')})/(?!contract\\.ts$)`;
  return above.length > 0 ? [{ regex, message: 'Imports go down the floors: see CONTRIBUTING.md.' }] : [];
}

const importRules = [...new Set([...FLOORS, ...Object.keys(BOUNDARIES)])].map((folder) => ({
  files: [`${folder}/**/*.{ts,tsx}`],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      { patterns: floorsAbove(folder).concat(BOUNDARIES[folder] ?? []) },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist', '.dibs'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.{ts,tsx}'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      // NestJS declares plain shapes as classes: its options, and whatever it injects.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ['test/**/*.ts'],
    extends: [ts.configs.disableTypeChecked],
    languageOptions: { globals: { ...globals.jest, requireOnce: 'readonly' } },
    // No type checker reads the tests.
    rules: { 'no-undef': 'error' },
  },
  importRules,
);
