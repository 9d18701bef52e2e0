namespace AsyncDb.Names;

/// <summary>A database of any ADO.NET provider. Its connection string is neither read nor shown: only the provider knows its secrets.</summary>
internal sealed class ProviderTarget(string factoryType, string connectionString) : Target
{
    public string FactoryType => factoryType;

    public override DriverKind Driver => DriverKind.Provider;

    public override string? Database => null;

    public static ProviderTarget Read(string text)
    {
        var halves = text.Split(';', 2, StringSplitOptions.TrimEntries);
        var parts = halves[0].Split(',', StringSplitOptions.TrimEntries);
        return parts.Take(2).All(IsDottedName) && parts.Skip(2).All(IsAssemblyDetail)
            ? new(string.Join(", ", parts), halves is [_, var rest] ? rest : "")
            : throw NameErrors.Malformed("needs the type name of a DbProviderFactory between 'provider:' and the first ';'");
    }

    // Of two equal keys in a connection string, the last counts.
    public override Target With(Setting setting)
    {
        var separator = connectionString is "" or [.., ';'] ? "" : ";";
        var key = setting.Key.Replace("=", "==", StringComparison.Ordinal);
        return new ProviderTarget(factoryType, $"{connectionString}{separator}{key}={AdoSyntax.Quote(setting.Value)}");
    }

    public override string ToConnectionString() => connectionString;

    public override string Describe() => $"provider:{factoryType}";

    private static bool IsDottedName(string text) => text.Length > 0 && text.All(c => char.IsLetterOrDigit(c) || c is '.' or '_' or '+' or '-');

    private static bool IsAssemblyDetail(string text) =>
        text.Split('=') is [var key, var value] && Setting.Fold(key) is "version" or "culture" or "publickeytoken" && IsDottedName(value);
}
