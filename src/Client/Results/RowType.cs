using System.Collections;
using System.Diagnostics.CodeAnalysis;
using System.Globalization;
using System.Reflection;
using System.Runtime.CompilerServices;
using AsyncDb.Values;

namespace AsyncDb.Results;

/// <summary>A constructor's parameter, a property or a field, as something that a column can fill.</summary>
internal sealed record RowMember(string Name, Type Type, bool AllowsNull, bool IsRequired)
{
    /// <summary>Of a parameter that is not required.</summary>
    public object? Default { get; init; }

    /// <summary>Null for a parameter, and for a member that only a constructor can set.</summary>
    public Action<object, object?>? Set { get; init; }
}

/// <summary>One way to make an object.</summary>
internal sealed record RowConstructor(Func<RowPlan, DbRow, object> Make, RowMember[] Parameters, bool SetsRequiredMembers);

/// <summary>What reflection says of a type that rows become, whatever their columns.</summary>
internal sealed class RowType
{
    public const DynamicallyAccessedMemberTypes Used =
        DynamicallyAccessedMemberTypes.PublicConstructors | DynamicallyAccessedMemberTypes.PublicProperties | DynamicallyAccessedMemberTypes.PublicFields;

    private const BindingFlags Instance = BindingFlags.Public | BindingFlags.Instance;
    private const int ItemsBeforeRest = 7;

    public RowType([DynamicallyAccessedMembers(Used)] Type type)
    {
        Name = type.Name.Split('`')[0];
        IsTuple = IsTupleType(type);
        var nullability = new NullabilityInfoContext();
        Constructors = type.IsAbstract ? [] : Array.ConvertAll(type.GetConstructors(), constructor => Describe(constructor, nullability));
        if (type.IsValueType && Constructors.Length == 0)
        {
            Constructors = [new((_, _) => Activator.CreateInstance(type)!, [], SetsRequiredMembers: false)];
        }

        // A member that hides another comes before it.
        var members = type.GetProperties(Instance).Concat<MemberInfo>(type.GetFields(Instance))
            .OrderByDescending(member => Depth(member.DeclaringType))
            .Select(member => member is FieldInfo field ? Describe(field, nullability) : Describe((PropertyInfo)member, nullability));
        Members = IsTuple ? [] : [.. members.OfType<RowMember>().DistinctBy(member => member.Name)];
        Rest = IsTuple && Constructors is [{ Parameters.Length: > ItemsBeforeRest } only] ? RestOfTuple(only.Parameters[^1].Type) : null;
    }

    public string Name { get; }

    public bool IsTuple { get; }

    public RowConstructor[] Constructors { get; }

    public RowMember[] Members { get; }

    /// <summary>The tuple that holds a tuple's items after the seventh.</summary>
    public RowType? Rest { get; }

    /// <summary>Whether one cell becomes it, and not a row.</summary>
    public static bool IsScalar(Type type) =>
        type.IsArray || type.IsEnum
        || (type.Namespace is "System" or "System.Numerics" && !IsTupleType(type))
        || (type.Namespace?.StartsWith("System.Collections", StringComparison.Ordinal) == true && type.IsAssignableTo(typeof(IEnumerable)));

    private static int Depth(Type? type) => type is null ? 0 : 1 + Depth(type.BaseType);

    private static bool IsTupleType(Type type) => type.IsGenericType && type.Namespace == "System" && type.IsAssignableTo(typeof(ITuple));

    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,,>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,,,>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,,,,>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,,,,,>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,,,,,,>))]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicConstructors, typeof(ValueTuple<,,,,,,,>))]
    [UnconditionalSuppressMessage("Trimming", "IL2067", Justification = "Only the constructor is used, and those of tuples are kept above.")]
    private static RowType RestOfTuple(Type type) => new(type);

    /// <summary>Metadata has the default of a nullable enum or a native integer as a plain number, and that of an attribute as it was written.</summary>
    private static object? DefaultAs(Type type, object? given) =>
        ValueConverter.TryConvert(given, type, out var converted) ? converted
        : given is char letter ? DefaultAs(type, (int)letter)
        : (Nullable.GetUnderlyingType(type) ?? type) is var number && given is not null && (number == typeof(float) || number == typeof(double))
            ? Convert.ChangeType(given, number, CultureInfo.InvariantCulture)
        : given;

    private static RowConstructor Describe(ConstructorInfo constructor, NullabilityInfoContext nullability)
    {
        var parameters = Array.ConvertAll(constructor.GetParameters(), parameter =>
        {
            var type = parameter.ParameterType.IsByRef ? parameter.ParameterType.GetElementType()! : parameter.ParameterType;
            var given = parameter.HasDefaultValue ? parameter.DefaultValue : null;
            return new RowMember(parameter.Name ?? "", type, AllowsNull(nullability.Create(parameter)), IsRequired: !parameter.HasDefaultValue)
            {
                Default = DefaultAs(type, given),
            };
        });
        return new(ConstructorCall.For(constructor), parameters, constructor.IsDefined(typeof(SetsRequiredMembersAttribute)));
    }

    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "The public properties of a type include those that it inherits.")]
    private static RowMember? Describe(PropertyInfo property, NullabilityInfoContext nullability)
    {
        // A private setter shows only on the class that declares it.
        property = Array.Find(property.DeclaringType!.GetProperties(Instance), property.HasSameMetadataDefinitionAs) ?? property;
        var setter = property.SetMethod is { } method ? MethodInvoker.Create(method) : null;
        var isComputed = setter is null && property.GetMethod?.IsDefined(typeof(CompilerGeneratedAttribute)) != true;
        return isComputed || property.GetIndexParameters().Length > 0 ? null
            : new(property.Name, property.PropertyType, AllowsNull(nullability.Create(property)), IsRequired(property))
            {
                Set = setter is null ? null : (target, value) => setter.Invoke(target, value),
            };
    }

    private static RowMember Describe(FieldInfo field, NullabilityInfoContext nullability) =>
        new(field.Name, field.FieldType, AllowsNull(nullability.Create(field)), IsRequired(field)) { Set = field.IsInitOnly ? null : field.SetValue };

    private static bool AllowsNull(NullabilityInfo nullability) => nullability.WriteState != NullabilityState.NotNull;

    private static bool IsRequired(MemberInfo member) => member.IsDefined(typeof(RequiredMemberAttribute));
}
