namespace AsyncDb.Names;

/// <summary>What a <see cref="DatabaseName"/> means to one driver.</summary>
internal abstract class Target
{
    public abstract DriverKind Driver { get; }

    public abstract string? Database { get; }

    public abstract Target With(Setting setting);

    public abstract string ToConnectionString();

    /// <summary>See <see cref="DatabaseName.AllSettings"/>.</summary>
    public virtual string ToAllSettings() => ToConnectionString();

    /// <summary>Text for errors and logs, free of secrets.</summary>
    public abstract string Describe();
}
