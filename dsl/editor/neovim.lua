-- hem for Neovim 0.10 or later. Save as ~/.config/nvim/plugin/hem.lua.
-- The colours come from the language server too.
vim.filetype.add({ extension = { hem = "hem" } })

vim.api.nvim_create_autocmd("FileType", {
  pattern = "hem",
  callback = function(event)
    local buffer = vim.bo[event.buf]
    buffer.commentstring = "# %s"
    buffer.expandtab = true
    buffer.shiftwidth = 2
    vim.lsp.start({ name = "hem", cmd = { "hem", "lsp" } })
  end,
})
