using MySqlConnector;

namespace AsyncDb.Tests.Support;

/// <summary>A throwaway MariaDB server on loopback. It reads no option file, so it shares nothing with one that is installed.</summary>
internal sealed class MariaDbServer : IDisposable
{
    public const string Host = "127.0.0.1";
    public const string User = "tester";
    public const string Factory = "MySqlConnector.MySqlConnectorFactory, MySqlConnector";

    private static readonly Lazy<MariaDbServer> SharedServer = new(Start);

    private readonly ServerFolder _folder = new("mariadb");

    /// <summary>One server for the whole run. Tests must not stop or reconfigure it.</summary>
    public static MariaDbServer Shared => SharedServer.Value;

    public int Port { get; } = ServerFolder.FreePort();

    public string Password { get; } = $"secret{Guid.NewGuid():N}";

    public string Log => File.Exists(LogFile) ? File.ReadAllText(LogFile) : "";

    private string LogFile => _folder.PathOf("server.log");

    public static MariaDbServer Start()
    {
        var server = new MariaDbServer();
        try
        {
            server.Launch();
            return server;
        }
        catch (InvalidOperationException error)
        {
            using (server)
            {
                throw new InvalidOperationException($"MariaDB did not start. {error.Message}\n{server.Log}", error);
            }
        }
    }

    /// <summary>The name that the product opens; <paramref name="port"/> is that of a proxy in front of this server.</summary>
    public string Dsn(string database, int? port = null) => $"provider:{Factory};{ConnectionString(database, port)}";

    public string ConnectionString(string database, int? port = null) =>
        $"Server={Host};Port={port ?? Port};User ID={User};Password={Password};Database={database};SslMode=None";

    public string CreateDatabase()
    {
        var name = $"test_{Guid.NewGuid():N}";
        Column($"create database {name}");
        return name;
    }

    /// <summary>An open connection in this process.</summary>
    public MySqlConnection Connect(string database = "")
    {
        var connection = new MySqlConnection($"{ConnectionString(database)};Pooling=false;Connection Timeout=60;Default Command Timeout=60");
        connection.Open();
        return connection;
    }

    /// <summary>Runs SQL and gives the first cell of each row.</summary>
    public List<object> Column(string sql, string database = "")
    {
        using var connection = Connect(database);
        using var command = new MySqlCommand(sql, connection);
        using var reader = command.ExecuteReader();
        var values = new List<object>();
        do
        {
            while (reader.Read())
            {
                values.Add(reader.GetValue(0));
            }
        }
        while (reader.NextResult());

        return values;
    }

    public void Dispose() => _folder.Dispose();

    private void Launch()
    {
        var (accounts, pidFile) = (_folder.PathOf("accounts.sql"), _folder.PathOf("server.pid"));
        File.WriteAllText(accounts, $"create user {User}@'{Host}' identified by '{Password}';\ngrant all on *.* to {User}@'{Host}';\n");
        string[] common =
        [
            "--no-defaults", $"--datadir={_folder.PathOf("data")}", $"--tmpdir={_folder.Path}", "--skip-name-resolve",
            "--innodb-log-file-size=8M", "--innodb-buffer-pool-size=32M", "--innodb-flush-method=nosync", "--debug-no-sync",
        ];
        ServerFolder.Run([ServerFolder.FindProgram("mariadb-install-db"), .. common, "--skip-test-db"]);

        // The server cannot put itself in the background.
        ServerFolder.Run([
            "sh", "-c", "log=$1; shift; \"$@\" </dev/null >\"$log\" 2>&1 &", "sh", LogFile, ServerFolder.FindProgram("mariadbd", "/usr/sbin"), .. common,
            $"--bind-address={Host}", $"--port={Port}", $"--socket={_folder.PathOf("socket")}", $"--pid-file={pidFile}", $"--init-file={accounts}",
            "--character-set-server=utf8mb4", "--max-connect-errors=1000000"]);
        if (!SpinWait.SpinUntil(() => Log.Contains("ready for connections") || Log.Contains("Aborting"), TimeSpan.FromMinutes(1)) || Log.Contains("Aborting"))
        {
            throw new InvalidOperationException("It did not get ready for connections.");
        }
    }
}
