const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = vscode.workspace.getConfiguration("hem").get("path");
  client = new LanguageClient("hem", "hem", { command, args: ["lsp"] }, {
    documentSelector: [{ language: "hem", scheme: "file" }, { language: "hem", scheme: "untitled" }],
    // A spec is checked again when a table or an include changes outside the editor.
    synchronize: { fileEvents: vscode.workspace.createFileSystemWatcher("**/*.{hem,csv,tsv,xlsx}") },
  });
  return client.start();
};

exports.deactivate = () => client?.stop();
