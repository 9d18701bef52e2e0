using System.Globalization;
using Npgsql;

namespace AsyncDb.Tests.Support;

/// <summary>A throwaway PostgreSQL cluster on loopback. The benchmarks link this file and ServerFolder.cs, so neither uses NUnit.</summary>
internal sealed class PostgresServer : IDisposable
{
    public const string Host = "127.0.0.1";
    public const string User = "tester";

    private static readonly Lazy<PostgresServer> SharedServer = new(() => Start());
    private static readonly Lazy<string> Binaries = new(FindBinaries);

    private readonly ServerFolder _folder = new("postgres");

    private PostgresServer(string password) => Password = password;

    /// <summary>One server for the whole run. Tests must not stop or reconfigure it.</summary>
    public static PostgresServer Shared => SharedServer.Value;

    public int Port { get; } = ServerFolder.FreePort();

    public string Password { get; }

    public string Log => File.Exists(LogFile) ? File.ReadAllText(LogFile) : "";

    private string DataFolder => _folder.PathOf("data");

    private string LogFile => _folder.PathOf("server.log");

    /// <summary>Starts a private server. Each setting is a line of postgresql.conf.</summary>
    public static PostgresServer Start(bool fsync = false, params string[] settings) =>
        Launch($"secret{Guid.NewGuid():N}", server =>
        {
            var passwordFile = server._folder.PathOf("password");
            File.WriteAllText(passwordFile, server.Password);
            RunTool("initdb", "-D", server.DataFolder, "-U", User, "--pwfile", passwordFile, "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync");
            server.Configure([
                $"listen_addresses = '{Host}'",
                "unix_socket_directories = ''",
                "max_connections = 300",
                "timezone = 'UTC'",
                $"fsync = {fsync}",
                .. settings]);
        });

    /// <summary>The name that the product opens; <paramref name="port"/> is that of a proxy in front of this server.</summary>
    public string Dsn(string database = "postgres", int? port = null) =>
        $"postgres://{User}:{Password}@{Host}:{port ?? Port}/{database}?sslmode=disable";

    /// <summary>Npgsql's own name for the database, without pooling.</summary>
    public string ConnectionString(string database = "postgres", int? port = null) =>
        $"Host={Host};Port={port ?? Port};Username={User};Password={Password};Database={database};SSL Mode=Disable;GSS Encryption Mode=Disable;Pooling=false";

    /// <summary>Runs SQL in the <c>postgres</c> database and gives its first cell, if any.</summary>
    public object Execute(string sql)
    {
        using var connection = new NpgsqlConnection(ConnectionString() + ";Timeout=60;Command Timeout=60");
        connection.Open();
        using var command = new NpgsqlCommand(sql, connection);
        return command.ExecuteScalar();
    }

    /// <summary>Stops the server and keeps its data. An immediate stop is like a crash.</summary>
    public void Stop(bool immediate = false) => Control("stop", "-m", immediate ? "immediate" : "fast");

    /// <summary>Stops the server if it runs, and starts it on the same port.</summary>
    public void Restart(bool immediate = false)
    {
        if (File.Exists(Path.Combine(DataFolder, "postmaster.pid")))
        {
            Stop(immediate);
        }

        Control("start", "-l", LogFile);
    }

    /// <summary>
    /// Starts a copy that follows this server, and returns once it streams. With a synchronous one, a commit here is
    /// acknowledged only when it is visible there.
    /// </summary>
    public PostgresServer StartStandby(bool synchronous = false)
    {
        var name = $"standby_{Guid.NewGuid():N}";
        var standby = Launch(Password, server =>
        {
            var source = $"host={Host} port={Port} user={User} password={Password} application_name={name}";
            RunTool("pg_basebackup", "-D", server.DataFolder, "-d", source, "--write-recovery-conf", "--checkpoint=fast", "--no-sync");
            server.Configure("synchronous_standby_names = ''");
        });

        if (synchronous)
        {
            Configure($"synchronous_standby_names = '{name}'", "synchronous_commit = remote_apply");
            Control("reload");
        }

        var streaming = $"select 1 from pg_stat_replication where application_name = '{name}' and state = 'streaming' and sync_state = '{(synchronous ? "sync" : "async")}'";
        if (!SpinWait.SpinUntil(() => Execute(streaming) is not null, TimeSpan.FromMinutes(1)))
        {
            using (standby)
            {
                throw new TimeoutException($"The standby did not begin to stream:\n{standby.Log}");
            }
        }

        return standby;
    }

    /// <summary>Makes this standby a primary, and returns once it takes writes.</summary>
    public void Promote() => Control("promote");

    public void Dispose() => _folder.Dispose();

    private static PostgresServer Launch(string password, Action<PostgresServer> createData)
    {
        var server = new PostgresServer(password);
        try
        {
            createData(server);
            server.Configure($"port = {server.Port}");
            server.Restart();
            return server;
        }
        catch (InvalidOperationException error)
        {
            using (server)
            {
                throw new InvalidOperationException($"PostgreSQL did not start. {error.Message}\n{server.Log}", error);
            }
        }
    }

    private static string FindBinaries()
    {
        if (Environment.GetEnvironmentVariable("ASYNCDB_PG_BIN") is { Length: > 0 } chosen)
        {
            return chosen;
        }

        const string Debian = "/usr/lib/postgresql";
        var newestFirst = (Directory.Exists(Debian) ? Directory.GetDirectories(Debian) : [])
            .OrderDescending(StringComparer.Create(CultureInfo.InvariantCulture, CompareOptions.NumericOrdering))
            .Select(version => Path.Combine(version, "bin"));
        return Path.GetDirectoryName(ServerFolder.FindProgram("initdb", newestFirst));
    }

    private static void RunTool(string name, params string[] arguments) => ServerFolder.Run([Path.Combine(Binaries.Value, name), .. arguments]);

    // A test can compile a locale into the data folder, where the machine has none installed.
    private void Control(params string[] arguments) =>
        ServerFolder.Run(["env", $"LOCPATH={DataFolder}", Path.Combine(Binaries.Value, "pg_ctl"), "-D", DataFolder, "--wait", .. arguments]);

    private void Configure(params string[] settings) => File.AppendAllLines(Path.Combine(DataFolder, "postgresql.conf"), settings);
}
