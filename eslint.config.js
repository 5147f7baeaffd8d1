import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Forbids the files under `folder` every import that matches `regex`. */
const boundary = (folder, regex, message, allowTypeImports = false) => ({
  files: [`${folder}/**/*.ts`],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      { patterns: [{ regex, message, allowTypeImports }] },
    ],
  },
});

export default defineConfig(
  { ignores: ['dist', '.dibs'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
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
  { files: ['apps/api/sign-up/page/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['test/**/*.ts'],
    extends: [ts.configs.disableTypeChecked],
    languageOptions: { globals: globals.jest },
    // No type checker reads the tests.
    rules: { 'no-undef': 'error' },
  },

  boundary(
    'activities',
    '/apps/|/workflows/(?!contract)',
    'Activities import libs and the workflow contract.',
  ),
  boundary('apps', '/workflows/(?!contract)', 'Callers import the contract, never a workflow.'),
  boundary(
    'bench/chaos/checker',
    '^(?!\\./|node:util$)',
    'The checker is pure, and shares no code with Dibs.',
  ),
  boundary('infra', '/(apps|activities|workflows)/', 'Infrastructure imports only libs.'),
  boundary(
    'libs',
    '/(apps|activities|infra)/|/workflows/(?!contract)',
    'Libs import libs and the workflow contract.',
  ),
  boundary('libs/keys', '^\\.\\./|^pg$|^@temporalio|^@nestjs', 'Keys are pure.'),
  boundary('libs/client', '^\\.\\./|^pg$|^@temporalio', 'The client loads no server code.'),
  boundary(
    'workflows',
    '^(?!@temporalio/workflow$|\\./)',
    'Workflows import only @temporalio/workflow, each other, and types.',
    true,
  ),
);
