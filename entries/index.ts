export * from '@sealane/runtime';
