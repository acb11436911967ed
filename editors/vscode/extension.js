const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = async () => {
  const command = vscode.workspace.getConfiguration("hesc").get("path");
  client = new LanguageClient("hesc", "hesc", { command, args: ["lsp"] }, { documentSelector: [{ language: "hes" }] });
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(`Cannot run "${command} lsp". Give the command's full path in the setting hesc.path.`);
  }
};

exports.deactivate = () => (client?.isRunning() ? client.stop() : undefined);
