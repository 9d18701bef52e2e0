using AsyncDb.Tests.Support;

namespace AsyncDb.Packaging.Tests;

/// <summary>A throwaway Wine prefix, which runs programs that were published for Windows.</summary>
internal sealed class Wine : IAsyncDisposable
{
    // Without these Wine would offer to fetch a browser, add menu entries, and wait in its debugger after a crash.
    private const string Unwanted = "mshtml=;winemenubuilder.exe=;winedbg.exe=";

    private readonly string _wine = ServerFolder.FindProgram("wine");
    private readonly TempFolder _folder = new("asyncdb-wine-");

    public async Task BootAsync()
    {
        // Only here is mscoree turned off, so that Wine fetches no Mono. Loading a .NET assembly needs it.
        (await RunAsync(_folder.Path, ["wineboot", "--init"], ("WINEDLLOVERRIDES", $"mscoree=;{Unwanted}"))).Succeeded();
        (await RunAsync(_folder.Path, ["winecfg", "-v", "win10"])).Succeeded();
    }

    public async Task<CommandResult> RunAsync(string folder, string[] command, params (string Name, string Value)[] environment)
    {
        // Wine's services would hold a pipe open.
        var log = _folder.PathOf($"{Guid.NewGuid():N}.log");
        var run = await Command.RunAsync(
            folder, ["sh", "-c", """exec "$@" >"$0" 2>&1 </dev/null""", log, _wine, .. command], [.. Settings(), .. environment]);
        return run with { Output = await File.ReadAllTextAsync(log) + run.Output };
    }

    public async ValueTask DisposeAsync()
    {
        // Each prefix has a server of its own, which takes the prefix's processes with it.
        await Command.RunAsync(_folder.Path, ["wineserver", "--kill"], Settings());
        await Command.RunAsync(_folder.Path, ["wineserver", "--wait"], Settings());
        _folder.Dispose();
    }

    private (string, string)[] Settings() =>
    [
        ("WINEPREFIX", _folder.PathOf("prefix")),
        ("WINEARCH", "win64"),
        ("WINEDEBUG", "-all"),
        ("WINEDLLOVERRIDES", Unwanted),
        ("DISPLAY", ""),
        ("LC_ALL", "C.UTF-8"),
        ("DOTNET_EnableWriteXorExecute", "0"),
        ("DOTNET_SYSTEM_GLOBALIZATION_INVARIANT", "1"),
    ];
}
