using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace AsyncDb.Tests.Support;

/// <summary>
/// The home of one throwaway server. When this is disposed, or this process ends in any way, the server whose id is in
/// a <c>*.pid</c> file here or one folder down is stopped and the folder is removed.
/// </summary>
internal sealed class ServerFolder : IDisposable
{
    // The janitor waits for the end of its stdin, which comes even if this process is killed.
    private const string Janitor = """
        trap '' HUP INT TERM PIPE
        read -r _
        for file in "$1"/*.pid "$1"/*/*.pid; do
          pid=$(head -n 1 "$file") && [ "$pid" -gt 1 ] && kill -QUIT "$pid" || continue
          tries=0
          while [ -e "$file" ] && kill -0 "$pid"; do
            [ $((tries += 1)) -lt 100 ] || { kill -KILL "$pid"; break; }
            sleep 0.05
          done
        done
        rm -rf "$1"
        """;

    // Database servers refuse to run as root.
    private static readonly Lazy<string> Account = new(() =>
        !Environment.IsPrivilegedProcess ? null
        : File.ReadLines("/etc/passwd").Any(line => line.StartsWith("postgres:", StringComparison.Ordinal)) ? "postgres"
        : "nobody");

    private readonly Process _janitor;

    public ServerFolder(string kind)
    {
        // Root's own temporary folder may be closed to the server's account.
        var parent = Account.Value is null ? System.IO.Path.GetTempPath() : "/tmp";
        Path = System.IO.Path.Combine(parent, $"asyncdb-{kind}-{Guid.NewGuid():N}");
        Run("mkdir", "-m", "700", Path);

        // In a session of its own, the janitor outlives a kill of this process's whole group.
        string[] command = ["sh", "-c", Janitor, "janitor", Path];
        _janitor = Start(File.Exists("/usr/bin/setsid") ? ["setsid", .. command] : command);
    }

    public string Path { get; }

    public string PathOf(string name) => System.IO.Path.Combine(Path, name);

    /// <summary>Finds a program in <paramref name="folders"/>, else on the PATH.</summary>
    public static string FindProgram(string name, params IEnumerable<string> folders) =>
        folders.Concat(Environment.GetEnvironmentVariable("PATH").Split(System.IO.Path.PathSeparator))
            .Select(folder => System.IO.Path.Combine(folder, name))
            .FirstOrDefault(File.Exists)
        ?? throw new FileNotFoundException($"{name} is not installed. Run scripts/install-packages.");

    /// <summary>A free loopback port below the ephemeral range, so that no outgoing connection takes it during a restart.</summary>
    public static int FreePort()
    {
        while (true)
        {
            var port = Random.Shared.Next(12_000, 32_000);
            using var probe = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
            try
            {
                probe.Bind(new IPEndPoint(IPAddress.Loopback, port));
                return port;
            }
            catch (SocketException error) when (error.SocketErrorCode == SocketError.AddressAlreadyInUse)
            {
            }
        }
    }

    /// <summary>Runs a command as the server's account and gives its output. Throws if it fails.</summary>
    public static string Run(params string[] command)
    {
        using var process = Start(command);
        process.StandardInput.Close();
        var errors = process.StandardError.ReadToEndAsync();
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0
            ? output
            : throw new InvalidOperationException($"{command[0]} ended with code {process.ExitCode}:\n{output}{errors.Result}");
    }

    public void Dispose()
    {
        _janitor.StandardInput.Close();
        _janitor.WaitForExit();
    }

    private static Process Start(string[] command)
    {
        var start = new ProcessStartInfo(command[0], command[1..])
        {
            UserName = Account.Value,
            WorkingDirectory = "/",
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };

        // PGHOST, PGPORT and the like would point the tools at the developer's own server.
        foreach (var name in start.Environment.Keys.Where(name => name.StartsWith("PG", StringComparison.Ordinal)).ToList())
        {
            start.Environment.Remove(name);
        }

        return Process.Start(start);
    }
}
