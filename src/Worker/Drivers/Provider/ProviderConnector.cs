using System.Data.Common;
using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>Opens a provider's connection, outside the provider's own pool.</summary>
internal static class ProviderConnector
{
    private static readonly string[] SecretWords = ["password", "pwd", "secret", "token", "key"];

    public static DbConnection Open(DbProviderFactory factory, string connectionString, string displayName)
    {
        var connection = factory.CreateConnection() ?? throw RequestException.Usage($"The factory of {displayName} makes no connections.");
        try
        {
            connection.ConnectionString = WithoutPooling(factory, connectionString);
            connection.Open();
            return connection;
        }
        catch (Exception exception) when (exception is not OutOfMemoryException)
        {
            connection.Dispose();
            var error = ProviderErrors.From(exception);
            var cause = exception is not DbException && FindBadSetting(factory, connectionString) is { } fault ? fault : WithoutSecrets(error.Message, connectionString);
            throw new RequestException(error with { Message = $"Cannot connect to {displayName}. {cause}" });
        }
    }

    // Asked by property, since some builders take any key and leave it to the server to refuse.
    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "Without the property the provider pools, which costs an idle pool and no more.")]
    private static string WithoutPooling(DbProviderFactory factory, string connectionString)
    {
        if (factory.CreateConnectionStringBuilder() is not { } builder || builder.GetType().GetProperty("Pooling") is null)
        {
            return connectionString;
        }

        builder.ConnectionString = connectionString;
        builder["Pooling"] = false;
        return builder.ConnectionString;
    }

    /// <summary>Words a refusal of the connection string anew, since the provider's own text may repeat a part of a password.</summary>
    private static string? FindBadSetting(DbProviderFactory factory, string connectionString)
    {
        if (ReadSettings(connectionString) is not { } settings)
        {
            return "Its connection string is malformed. A value that holds ';' or a quote goes in quotes.";
        }

        var followsSecret = false;
        foreach (var (key, value) in settings)
        {
            try
            {
                factory.CreateConnectionStringBuilder()?[key] = value;
            }
            catch (Exception exception) when (exception is not OutOfMemoryException)
            {
                return followsSecret
                    ? "The provider refuses the setting after the password. A password that holds ';' goes in quotes."
                    : $"The provider refuses the setting '{key}', or its value.";
            }

            followsSecret = IsSecret(key);
        }

        return null;
    }

    // A shorter value would be found inside ordinary words, and the gaps would give it away.
    private static string WithoutSecrets(string message, string connectionString) => (ReadSettings(connectionString) ?? [])
        .Where(setting => IsSecret(setting.Key) && setting.Value.Length >= 4)
        .Aggregate(message, (text, secret) => text.Replace(secret.Value, "...", StringComparison.Ordinal));

    private static bool IsSecret(string key) => Array.Exists(SecretWords, word => key.Contains(word, StringComparison.OrdinalIgnoreCase));

    private static (string Key, string Value)[]? ReadSettings(string connectionString)
    {
        try
        {
            var plain = new DbConnectionStringBuilder { ConnectionString = connectionString };
            return [.. plain.Keys.Cast<string>().Select(key => (key, (string)plain[key]))];
        }
        catch (ArgumentException)
        {
            return null;
        }
    }
}
