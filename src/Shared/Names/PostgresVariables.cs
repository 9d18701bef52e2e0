using System.Globalization;

namespace AsyncDb.Names;

/// <summary>libpq's environment variables, which supply the keys that a name leaves out. An empty one counts as unset.</summary>
/// <param name="read">Gives a variable's value, or null.</param>
internal sealed class PostgresVariables(Func<string, string?> read)
{
    public string? this[string variable] => read(variable) is { Length: > 0 } value ? value : null;

    /// <summary>Leaves out those that do not apply to a name.</summary>
    public PostgresVariables For(PostgresTarget target) =>
        target.IsNpgsqlString ? new(variable => AppliesToNpgsqlString(variable, target) ? read(variable) : null) : this;

    /// <summary>Settles which database is meant. The app does this, since it shows the result and keeps pools by it.</summary>
    public PostgresTarget FillAddress(PostgresTarget target)
    {
        if (target["Host"] is null && target["hostaddr"] is null)
        {
            target = Fill(target, "Host", this["PGHOST"] is null ? "PGHOSTADDR" : "PGHOST");
        }

        var namesPort = target["Host"]?.Split(',').All(host => HostList.SplitPort(host.Trim()).Port.Length > 0) == true;
        return Fill(namesPort ? target : Fill(target, "Port", "PGPORT"), "Database", "PGDATABASE");
    }

    /// <summary>Settles how to connect. The worker does this. Npgsql reads the password, the client's certificate and PGTZ itself.</summary>
    public PostgresTarget FillSession(PostgresTarget target)
    {
        target = Fill(target, "Username", "PGUSER");
        target = Fill(target, "Require Auth", "PGREQUIREAUTH");
        target = Fill(target, "Channel Binding", "PGCHANNELBINDING");
        target = Fill(target, "GSS Encryption Mode", "PGGSSENCMODE");
        target = Fill(target, "Kerberos Service Name", "PGKRBSRVNAME");
        target = Fill(target, "Application Name", "PGAPPNAME");
        target = Fill(target, "Options", "PGOPTIONS");
        target = Fill(target, "Client Encoding", "PGCLIENTENCODING");
        target = Fill(target, "Target Session Attributes", "PGTARGETSESSIONATTRS");
        target = Fill(target, "Load Balance Hosts", "PGLOADBALANCEHOSTS");
        target = Fill(target, "Timeout", "PGCONNECT_TIMEOUT", WithinNpgsqlsTimeouts);

        // libpq uses no TLS on a socket file, whatever is asked for.
        return target.Hosts.All(entry => HostList.IsSocketFolder(entry.Host)) ? target : FillTls(target);
    }

    private static string WithinNpgsqlsTimeouts(string seconds) =>
        int.TryParse(seconds, CultureInfo.InvariantCulture, out var number)
            ? Math.Clamp(number, 0, PostgresTarget.LongestTimeout).ToString(CultureInfo.InvariantCulture)
            : seconds;

    // Npgsql reads some more by itself, such as PGUSER. Of those that it ignores, only a demand for a safe connection counts.
    private bool AppliesToNpgsqlString(string variable, PostgresTarget target) => variable switch
    {
        "PGHOST" or "PGPORT" => (target["Host"] ?? target["hostaddr"]) is null,
        "PGTARGETSESSIONATTRS" => target.Hosts.Length > 1,
        "PGSSLMODE" or "PGCHANNELBINDING" => read(variable) is "require" or PostgresTarget.LibpqVerifyCa or "verify-full",
        "PGREQUIRESSL" or "PGREQUIREAUTH" or "PGSSLROOTCERT" => true,
        _ => !variable.StartsWith("PG", StringComparison.Ordinal),
    };

    private PostgresTarget FillTls(PostgresTarget target)
    {
        target = Fill(target, PostgresTarget.SslMode, "PGSSLMODE");
        target = Fill(target, PostgresTarget.SslMode, "PGREQUIRESSL", flag => flag.StartsWith('1') ? "require" : "");
        target = Fill(target, "SSL Negotiation", "PGSSLNEGOTIATION");
        var mode = target[PostgresTarget.SslMode];
        var takesRoot = target.IsNpgsqlString ? mode is "VerifyCA" or PostgresTarget.LibpqVerifyCa or "VerifyFull" : mode != "Disable";
        return takesRoot ? Fill(target, PostgresTarget.RootCertificate, "PGSSLROOTCERT") : target;
    }

    private PostgresTarget Fill(PostgresTarget target, string key, string variable, Func<string, string>? translate = null) =>
        target[key] is null && this[variable] is { } value
            ? target.WithVariable(variable, new Setting(key, translate?.Invoke(value) ?? value))
            : target;
}
