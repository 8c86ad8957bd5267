// The manual's code must cause none of the plugin's warnings.
process.on('warning', warning => {
  if (warning.code?.startsWith('FST_INTERCEPTORS_')) throw warning
})
