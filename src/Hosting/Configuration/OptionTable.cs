using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using Microsoft.Extensions.Configuration;

namespace AsyncDb.Hosting.Configuration;

/// <summary>The options that configuration can hold: every property of the option types that is made of plain values.</summary>
internal static class OptionTable
{
    public const string Dsn = "Dsn";
    public const string Password = "Password";

    private const string PrivatePrefix = "private_";
    private const string BusyTimeout = "BusyTimeout";

    private static readonly string[] AttributeNames = ["AutoCommit", "ReadOnly", "ChopBlanks", "PrintError", BusyTimeout];

    private static readonly Dictionary<string, PropertyInfo> Properties = FindProperties();

    public static IEnumerable<string> Names => Properties.Keys.Append(Dsn).Append(Password);

    /// <summary>The option that a key means, or null.</summary>
    public static string? Find(string key) =>
        Spelling.Matches(key, "ConnectionString") ? Dsn : Names.FirstOrDefault(name => Spelling.Matches(key, name));

    /// <summary>Sets an option on objects that nobody else has seen yet.</summary>
    /// <exception cref="FormatException">The value does not fit.</exception>
    public static void Apply(string option, IConfigurationSection section, DatabaseSettings database)
    {
        if (option == Dsn)
        {
            // A database that is given as one value may have options below it too.
            database.Dsn = string.IsNullOrEmpty(section.Value) ? Text(section) : section.Value;
            return;
        }

        if (option == Password)
        {
            var password = Text(section);
            database.Pool = database.Pool with { PasswordProvider = _ => ValueTask.FromResult(password) };
            return;
        }

        var property = Properties[option];
        if (property.DeclaringType == typeof(WorkerTemplate) && database.Options.Template is null)
        {
            database.Options = database.Options with { Template = new WorkerTemplate() };
        }

        object owner = property.DeclaringType == typeof(PoolOptions) ? database.Pool : property.DeclaringType == typeof(DbOptions) ? database.Options : database.Options.Template!;
        var value = ReaderOf(property)!(section);
        property.SetValue(owner, (property.GetValue(owner), value) switch
        {
            (Dictionary<string, object?> earlier, Dictionary<string, object?> later) => Merge(earlier, later),
            (Dictionary<string, string?> earlier, Dictionary<string, string?> later) => Merge(earlier, later),
            _ => value,
        });
    }

    private static Dictionary<string, T> Merge<T>(Dictionary<string, T> earlier, Dictionary<string, T> later) => later.UnionBy(earlier, entry => entry.Key).ToDictionary();

    [UnconditionalSuppressMessage("Trimming", "IL2111", Justification = "FunctionSerializer has no reader, so it is never set here.")]
    private static Dictionary<string, PropertyInfo> FindProperties() =>
        ((PropertyInfo[])[.. typeof(PoolOptions).GetProperties(), .. typeof(DbOptions).GetProperties(), .. typeof(WorkerTemplate).GetProperties()])
        .Where(property => property.SetMethod is { IsPublic: true } && ReaderOf(property) is not null)
        .ToDictionary(property => property.Name);

    private static Func<IConfigurationSection, object>? ReaderOf(PropertyInfo property) => (Nullable.GetUnderlyingType(property.PropertyType) ?? property.PropertyType) switch
    {
        var type when type == typeof(TimeSpan) => section => TypedValues.Duration(Text(section)),
        var type when type == typeof(bool) => section => TypedValues.Flag(Text(section)),
        var type when type == typeof(int) => section => (int)TypedValues.Count(Text(section), int.MaxValue),
        var type when type == typeof(long) && property.Name.EndsWith("Bytes", StringComparison.Ordinal) => section => TypedValues.Bytes(Text(section)),
        var type when type == typeof(long) => section => TypedValues.Count(Text(section), long.MaxValue),
        var type when type == typeof(IReadOnlyList<string>) => ReadList,
        var type when type == typeof(IReadOnlyDictionary<string, string>) => section => Entries(section).ToDictionary(entry => entry.Key, entry => entry.Value is null ? null : Text(entry)),
        var type when type == typeof(IReadOnlyDictionary<string, object>) => ReadAttributes,
        _ => null,
    };

    private static string Text(IConfigurationSection section) =>
        section.Value is { } text && !section.GetChildren().Any() ? TypedValues.Text(text) : throw new FormatException("must be one value, not a list or section.");

    private static IEnumerable<IConfigurationSection> Entries(IConfigurationSection section) =>
        string.IsNullOrEmpty(section.Value) ? section.GetChildren() : throw new FormatException("must be a section of names and values.");

    private static string[] ReadList(IConfigurationSection section) => string.IsNullOrEmpty(section.Value) ? [.. section.GetChildren().Select(Text)]
        : section.GetChildren().Any() ? throw new FormatException("is given both as one value and as a list. Number the one value, as in OnConnectSql:0.")
        : [Text(section)];

    private static Dictionary<string, object?> ReadAttributes(IConfigurationSection section)
    {
        Dictionary<string, object?> attributes = [];
        foreach (var entry in Entries(section).Where(entry => entry.Value != string.Empty && entry.Exists()))
        {
            var key = entry.Key.Trim();
            var name = key.StartsWith(PrivatePrefix, StringComparison.OrdinalIgnoreCase) ? PrivatePrefix + key[PrivatePrefix.Length..]
                : Array.Find(AttributeNames, known => Spelling.Matches(key, known))
                    ?? throw new FormatException($"has '{key}', which is not an attribute. The nearest is {Spelling.Nearest(key, AttributeNames)}.");
            try
            {
                object value = name == BusyTimeout ? TypedValues.Duration(Text(entry)) : AttributeNames.Contains(name) ? TypedValues.Flag(Text(entry)) : Text(entry);
                attributes[name] = value.Equals(Timeout.InfiniteTimeSpan) ? int.MaxValue : value;
            }
            catch (FormatException error)
            {
                throw new FormatException($"has {name}, which {error.Message}", error);
            }
        }

        return attributes;
    }
}
